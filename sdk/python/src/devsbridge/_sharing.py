"""Finds what could make a model give other results in a group than alone, and that the group cannot keep apart.

A class from a notebook or from a library exists once. This module follows a model's code to the globals, class
attributes and closure variables that it names, and tells whether one that several domains can reach has changed.
"""

import dis
import itertools
import random
import sys
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from devsbridge._own_modules import is_installed

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
# A fingerprint reaches this deep, and takes this many items of each container.
_DEPTH = 3
_ITEMS = 100
_SET_NAMES = frozenset({"set", "frozenset", "hash"})
_BUILD_SET = dis.opmap["BUILD_SET"]


@dataclass
class _Variable:
    label: str
    read: Callable[[], object]
    fingerprint: object
    domains: set[str] = field(default_factory=set)


class SharedState:
    """The variables that the models of a group can reach outside their own modules."""

    def __init__(self) -> None:
        self._variables: dict[tuple[int, str], _Variable] = {}

    def watch(self, domain: str, roots: Iterable[object], own_modules: Container[str]) -> bool:
        """Notes the variables that some classes and functions use. Returns whether the user's code makes sets."""
        walk = _Walk(roots)
        for module, label, holder, name in walk.variables:
            if module not in own_modules:
                self._variable(label, holder, name).domains.add(domain)
        return walk.makes_sets

    def changes(self) -> Iterator[tuple[str, list[str]]]:
        """The name of each variable that has changed and that several domains can reach, with those domains."""
        for variable in self._variables.values():
            if len(variable.domains) > 1 and _fingerprint(variable.read(), _DEPTH) != variable.fingerprint:
                yield variable.label, sorted(variable.domains)

    def _variable(self, label: str, holder: Any, name: str) -> _Variable:
        def read() -> object:
            return _contents(holder) if isinstance(holder, CellType) else _namespace(holder).get(name)

        key = (id(holder), name)
        if key not in self._variables:
            self._variables[key] = _Variable(label, read, _fingerprint(read(), _DEPTH))
        return self._variables[key]


class _Walk:
    """Goes through the user's code, and through the packages that the roots themselves are from."""

    def __init__(self, roots: Iterable[object]) -> None:
        # The module, the label, the holder and the name of each variable.
        self.variables: list[tuple[str, str, object, str]] = []
        self.makes_sets = False
        self._pending = [root if isinstance(root, (type, FunctionType)) else type(root) for root in roots]
        self._packages = {_package(_module_of(root)) for root in self._pending}
        self._seen: set[int] = set()
        while self._pending:
            item = self._pending.pop()
            if id(item) not in self._seen and self._follows(_module_of(item)):
                self._seen.add(id(item))
                if isinstance(item, type):
                    self._visit_class(item)
                else:
                    self._visit_function(item)

    def _follows(self, module: str) -> bool:
        package = _package(module)
        if package in sys.stdlib_module_names or package.startswith("devsbridge"):
            return False
        return package in self._packages or _is_users(module)

    def _visit_class(self, cls: type) -> None:
        self._pending += cls.__bases__
        for name, member in list(vars(cls).items()):
            if isinstance(member, property):
                self._pending += [part for part in (member.fget, member.fset) if isinstance(part, FunctionType)]
            elif isinstance(member, (classmethod, staticmethod)):
                self._visit(cls.__module__, f"{cls.__name__}.{name}", cls, name, member.__func__)
            elif isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
                self._visit(cls.__module__, f"{cls.__name__}.{name}", cls, name, member)

    def _visit_function(self, function: FunctionType) -> None:
        module, codes = _module_of(function), list(_codes(function.__code__))
        self.makes_sets = self.makes_sets or (_is_users(module) and any(map(_makes_sets, codes)))
        names = {name for code in codes for name in code.co_names}
        namespaces = [function.__globals__]
        for namespace in namespaces:
            owner = str(namespace.get("__name__"))
            for name in sorted(names & namespace.keys()):
                value = namespace[name]
                if not isinstance(value, ModuleType):
                    self._visit(owner, f"{owner}.{name}", namespace, name, value)
                elif self._follows(value.__name__) and not any(vars(value) is known for known in namespaces):
                    namespaces.append(vars(value))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            self._visit(module, name, cell, "", _contents(cell))

    def _visit(self, module: str, label: str, holder: object, name: str, value: object) -> None:
        if isinstance(value, (type, FunctionType)):
            self._pending.append(value)
        else:
            self.variables.append((module, label, holder, name))


def _module_of(item: Any) -> str:
    return str(item.__module__)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_users(module: str) -> bool:
    file = _namespace(sys.modules.get(module)).get("__file__")
    return module == "__main__" or not (isinstance(file, str) and is_installed(file))


def _namespace(holder: object) -> Mapping[str, Any]:
    return holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _codes(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _makes_sets(code: CodeType) -> bool:
    """A set that is only tested for a member, as in `x in {"a", "b"}`, does not count."""
    if not _SET_NAMES.isdisjoint(code.co_names) or _BUILD_SET in code.co_code[::2]:
        return True
    if not any(isinstance(constant, frozenset) for constant in code.co_consts):
        return False
    pairs = itertools.pairwise(dis.get_instructions(code))
    return any(isinstance(first.argval, frozenset) and second.opname == "GET_ITER" for first, second in pairs)


def _fingerprint(value: Any, depth: int) -> object:
    """Something that is equal for equal states. It calls none of the user's code."""
    cls = type(value)
    package = _package(_module_of(cls))
    if cls in _SCALARS or cls is itertools.count:
        # NaN equals itself as text.
        return value if cls in (int, str, bytes) else repr(value)
    if cls is random.Random:
        return hash(value.getstate())
    if package == "numpy":
        return _numpy_fingerprint(value)
    if depth == 0 or isinstance(value, (type, FunctionType, ModuleType, Enum)):
        return id(value)
    for base in (dict, list, tuple, set, deque):
        if isinstance(value, base):
            items = dict.values(value) if base is dict else base.__iter__(value)
            return base.__len__(value), [_fingerprint(item, depth - 1) for item in itertools.islice(items, _ITEMS)]
    # The caches of a logger, say, are not the model's state.
    return id(value) if package in sys.stdlib_module_names else _fingerprint(dict(_namespace(value)), depth)


def _numpy_fingerprint(value: Any) -> object:
    if hasattr(value, "bit_generator"):
        return repr(value.bit_generator.state)
    if hasattr(value, "get_state"):
        return repr(value.get_state(legacy=False))
    return hash(value.tobytes()) if hasattr(value, "tobytes") else id(value)
