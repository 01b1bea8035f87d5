"""Finds out which attributes the instances of a class have, and their declared types."""

import ast
import dataclasses
import inspect
import sys
import textwrap
import typing
from collections.abc import Iterator
from typing import Any, ClassVar

from devsbridge._class_caches import cache_by_class


@cache_by_class
def fields(cls: type) -> dict[str, Any]:
    """The type of each attribute that the class annotates, keeps in a slot or sets in `__init__`; `Any` if unknown."""
    found: dict[str, Any] = {}
    for base in reversed(cls.__mro__[:-1]):
        for name, hint in _declared(base):
            if hint is not Any or name not in found:
                found[name] = hint
    return found


@cache_by_class
def optional_fields(cls: type) -> frozenset[str]:
    """The fields that an instance may lack: those that `__init__` does not set, or sets only under a condition."""
    certain = {*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())}
    for base in cls.__mro__[:-1]:
        certain.update(name for name, _ in _set_by_constructor(base, always=True))
    return frozenset(fields(cls).keys() - certain)


@cache_by_class
def parameters(cls: Any) -> dict[str, Any]:
    """The type of each parameter of the constructor; `Any` if unknown."""
    scope = getattr(cls.__init__, "__globals__", {})
    _, *taken = inspect.signature(cls.__init__).parameters.values()
    return {p.name: Any if p.annotation is p.empty else resolve(p.annotation, scope) for p in taken}


def resolve(annotation: Any, scope: dict[str, Any]) -> Any:
    """An annotation as a type, or `Any` where it cannot be evaluated, as with a name imported only for checkers."""
    holder = type("Holder", (), {"__annotations__": {"hint": annotation}})
    try:
        return typing.get_type_hints(holder, scope, {})["hint"]
    except Exception:
        return Any


def _declared(cls: type) -> Iterator[tuple[str, Any]]:
    scope = {**getattr(sys.modules.get(cls.__module__), "__dict__", {}), cls.__name__: cls}
    yield from ((name, Any) for name, member in vars(cls).items() if inspect.ismemberdescriptor(member))
    for name, annotation in _set_by_constructor(cls):
        # A property's setter keeps the value under some other name.
        if not isinstance(getattr(cls, name, None), property):
            private = name.startswith("__") and not name.endswith("__")
            yield f"_{cls.__name__.lstrip('_')}{name}" if private else name, resolve(annotation, scope)
    for name, annotation in inspect.get_annotations(cls).items():
        hint = resolve(annotation, scope)
        marker = hint is dataclasses.KW_ONLY or isinstance(hint, dataclasses.InitVar)
        if not marker and (typing.get_origin(hint) or hint) is not ClassVar:
            yield name, hint


def _set_by_constructor(cls: type, *, always: bool = False) -> Iterator[tuple[str, Any]]:
    """Reads the source, because Python keeps no record of `self.name: str = name`."""
    try:
        function = ast.parse(textwrap.dedent(inspect.getsource(vars(cls)["__init__"]))).body[0]
    except (KeyError, OSError, SyntaxError, TypeError):
        return
    if not isinstance(function, ast.FunctionDef):
        return
    arguments = [*function.args.posonlyargs, *function.args.args, *function.args.kwonlyargs]
    annotations = {argument.arg: argument.annotation for argument in arguments}

    def attributes(target: ast.expr, value: ast.expr | None, hint: ast.expr | None) -> Iterator[tuple[str, Any]]:
        if isinstance(target, ast.Tuple):
            values = value.elts if isinstance(value, ast.Tuple) and len(value.elts) == len(target.elts) else None
            for index, part in enumerate(target.elts):
                yield from attributes(part, values[index] if values else None, None)
        elif isinstance(target, ast.Attribute) and arguments and ast.unparse(target.value) == arguments[0].arg:
            hint = hint or (annotations.get(value.id) if isinstance(value, ast.Name) else None)
            yield target.attr, ast.unparse(hint) if hint else Any

    for node in function.body if always else ast.walk(function):
        if isinstance(node, ast.AnnAssign):
            yield from attributes(node.target, node.value, node.annotation)
        elif isinstance(node, ast.Assign):
            for target in node.targets:
                yield from attributes(target, node.value, None)
