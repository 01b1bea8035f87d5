"""Finds what could make a model give other results in a group than alone, and that the group cannot keep apart.

A class from a notebook or from a library exists once. This module follows a model's code to the globals, class
attributes, closure variables and default arguments that it uses, and tells whether one that several domains can reach
has changed.
"""

import dis
import functools
import itertools
import random
import sys
from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, MethodWrapperType, ModuleType
from typing import Any, NamedTuple

from devsbridge._generators import is_global_generator
from devsbridge._own_modules import is_installed

_Definition = type | FunctionType

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
_CONTAINERS: tuple[Any, ...] = (dict, list, tuple, set, deque)
# These iterators know how many items they have left.
_COUNTED_ITERATORS = (type(iter([0])), type(iter((0,))), type(iter(range(1))))
# A fingerprint reaches this deep, and looks into this many items of each container. The rest count by their identity.
_DEPTH = 3
_ITEMS = 30
_SET_NAMES = frozenset({"set", "frozenset", "hash"})
_BUILD_SET = dis.opmap["BUILD_SET"]


class _Variable(NamedTuple):
    """A global, a class attribute, a closure variable or a default argument."""

    module: str
    label: str
    holder: object
    name: str

    def read(self) -> object:
        return _contents(self.holder) if isinstance(self.holder, CellType) else _namespace(self.holder).get(self.name)


@dataclass
class _Uses:
    """What the code of one class or function names."""

    variables: list[_Variable] = field(default_factory=list)
    definitions: list[_Definition] = field(default_factory=list)
    makes_sets: bool = False

    def add(self, variable: _Variable) -> None:
        value = variable.read()
        definitions = _definitions(value)
        self.definitions += definitions
        if not definitions or isinstance(value, functools.partial):
            self.variables.append(variable)


@dataclass
class _Watched:
    label: str
    read: Callable[[], object]
    domains: set[str] = field(default_factory=set)
    fingerprint: object = None


class SharedState:
    """The state that the models of a group can reach."""

    def __init__(self) -> None:
        self._watched: dict[tuple[int, str], _Watched] = {}
        self._uses: dict[int, tuple[_Definition, _Uses]] = {}

    def watch(self, domain: str, root: object, own_modules: Container[str]) -> bool:
        """Notes the state that a model or its factory uses. Returns whether the user's code in it makes sets."""
        if isinstance(root, functools.partial):
            self._watch_arguments(domain, root)
        makes_sets = False
        for uses in self._walk(root):
            makes_sets |= uses.makes_sets
            for variable in uses.variables:
                if variable.module in own_modules:
                    self._watch_value(domain, variable.label, variable.read())
                else:
                    self._watch_variable(domain, variable)
        return makes_sets

    def changes(self) -> Iterator[tuple[str, list[str]]]:
        """The name of each piece of state that has changed and that several domains can reach, with those domains."""
        for watched in self._watched.values():
            if len(watched.domains) > 1 and _fingerprint(watched.read(), _DEPTH) != watched.fingerprint:
                yield watched.label, sorted(watched.domains)

    def _watch_variable(self, domain: str, variable: _Variable) -> None:
        key = (id(variable.holder), variable.name)
        if key not in self._watched:
            self._watched[key] = _Watched(variable.label, variable.read, set(), _fingerprint(variable.read(), _DEPTH))
        self._watched[key].domains.add(domain)

    def _watch_arguments(self, domain: str, factory: "functools.partial[object]") -> None:
        label = f"partial({getattr(factory.func, '__name__', '...')}, ...)"
        for argument in (*factory.args, *factory.keywords.values()):
            self._watch_value(domain, label, argument)

    def _watch_value(self, domain: str, label: str, value: object) -> None:
        """A variable may be the domain's own, but after `from library import counter` its value is not."""
        watched = self._watched.setdefault((id(value), ""), _Watched(label, lambda: value))
        if len(watched.domains) == 1 and domain not in watched.domains:
            watched.fingerprint = _fingerprint(value, _DEPTH)
        watched.domains.add(domain)

    def _walk(self, root: object) -> Iterator[_Uses]:
        """Goes through the user's code and the root's own package, and one step into any other library."""
        pending = _definitions(root) or [type(root)]
        packages = {_package(_module_of(definition)) for definition in pending}
        seen = set()
        while pending:
            definition = pending.pop()
            module = _module_of(definition)
            if id(definition) in seen or _is_standard(module):
                continue
            seen.add(id(definition))
            if id(definition) not in self._uses:
                found = _class_uses(definition) if isinstance(definition, type) else _function_uses(definition)
                self._uses[id(definition)] = definition, found
            uses = self._uses[id(definition)][1]
            yield uses
            if isinstance(definition, type) or _package(module) in packages or _is_users(module):
                pending += uses.definitions


def _definitions(value: object) -> list[_Definition]:
    """The classes and functions that a value is, or stands for."""
    if isinstance(value, (classmethod, staticmethod)):
        return _definitions(value.__func__)
    if isinstance(value, functools.partial):
        return _definitions(value.func)
    parts = (value.fget, value.fset) if isinstance(value, property) else (value,)
    return [part for part in parts if isinstance(part, (type, FunctionType))]


def _class_uses(cls: type) -> _Uses:
    uses = _Uses(definitions=list(cls.__bases__))
    for name, member in list(vars(cls).items()):
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
            uses.add(_Variable(_module_of(cls), f"{cls.__name__}.{name}", cls, name))
    return uses


def _function_uses(function: FunctionType) -> _Uses:
    module, codes = _module_of(function), list(_codes(function.__code__))
    uses = _Uses(makes_sets=_is_users(module) and any(map(_makes_sets, codes)))
    names = {name for code in codes for name in code.co_names}
    # The code does not say which name is an attribute of which module, so each is looked for in all.
    namespaces = [function.__globals__]
    for namespace in namespaces:
        owner = str(namespace.get("__name__"))
        for name in sorted(names & namespace.keys()):
            value = namespace[name]
            if not isinstance(value, ModuleType):
                uses.add(_Variable(owner, f"{owner}.{name}", namespace, name))
            elif not _is_standard(value.__name__) and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        uses.add(_Variable(module, name, cell, name))
    defaults = _defaults(function)
    for name in defaults:
        uses.add(_Variable(module, f"{function.__qualname__}({name}=...)", defaults, name))
    return uses


def _defaults(function: FunctionType) -> dict[str, object]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    # The values are those of the last parameters.
    positional = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(positional) | (function.__kwdefaults__ or {})


def _is_standard(module: str) -> bool:
    return _package(module) in sys.stdlib_module_names or module.startswith("devsbridge")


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
    if is_global_generator(value):
        # Each domain has its own state of this one object.
        return None
    if cls is random.Random:
        return hash(value.getstate())
    if cls in (BuiltinMethodType, MethodType, MethodWrapperType):
        return _fingerprint(value.__self__, depth)
    if package == "numpy":
        return _numpy_fingerprint(value)
    if depth == 0 or isinstance(value, (type, FunctionType, ModuleType, Enum)):
        return id(value)
    if cls is functools.partial:
        return _fingerprint((*value.args, *value.keywords.values()), depth)
    if package in ("builtins", "itertools") and hasattr(cls, "__next__"):
        # A generator or a `cycle` does not tell how far it has come, so it is taken to have moved.
        return value.__length_hint__() if cls in _COUNTED_ITERATORS else object()
    for base in _CONTAINERS:
        if issubclass(cls, base):
            items = iter(dict.values(value)) if base is dict else base.__iter__(value)
            first = [_fingerprint(item, depth - 1) for item in itertools.islice(items, _ITEMS)]
            return base.__len__(value), first, hash(tuple(map(id, items)))
    # The caches of a logger, say, are not the model's state.
    return id(value) if package in sys.stdlib_module_names else _fingerprint(dict(_namespace(value)), depth)


def _numpy_fingerprint(value: Any) -> object:
    if hasattr(value, "bit_generator"):
        return repr(value.bit_generator.state)
    if hasattr(value, "get_state"):
        return repr(value.get_state(legacy=False))
    return hash(value.tobytes()) if hasattr(value, "tobytes") else id(value)
