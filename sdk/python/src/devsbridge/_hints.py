"""Reads type hints, and sees through the classes that only box a scalar."""

import collections.abc
import sys
import types
import typing
from collections.abc import Iterator
from enum import Enum
from typing import Any

SCALARS = (bool, int, float, str, bytes)

_CONCRETE: dict[Any, Any] = {
    collections.abc.Iterable: list,
    collections.abc.Sequence: list,
    collections.abc.MutableSequence: list,
    collections.abc.Mapping: dict,
    collections.abc.MutableMapping: dict,
    collections.abc.Set: set,
}


def split(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    """The class that a hint stands for, and its arguments: `object` for any value, `UnionType` for a choice."""
    if hint is Any:
        return object, ()
    if type(hint) is type:
        return _CONCRETE.get(hint, hint), ()
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        choices = tuple(choice for choice in arguments if choice is not type(None))
        return split(choices[0]) if len(choices) == 1 else (types.UnionType, choices)
    if origin in (typing.Annotated, typing.Final):
        return split(arguments[0])
    if isinstance(hint, typing.NewType):
        return split(hint.__supertype__)
    cls = origin or hint
    if not isinstance(cls, type) or cls.__module__ == "numbers":
        return object, ()
    return _CONCRETE.get(cls, cls), arguments


def classes(hint: Any, seen: set[type]) -> Iterator[type]:
    """Every class that a value of type `hint` is declared to hold."""
    from devsbridge._fields import fields  # Only a model with codecs needs it.

    cls, arguments = split(hint)
    if cls not in seen and cls not in (object, types.UnionType):
        seen.add(cls)
        yield cls
        arguments = (*arguments, *fields(cls).values())
    for argument in arguments:
        yield from classes(argument, seen)


def scalar_base(cls: type) -> type | None:
    """The built-in scalar that holds the values of `cls`, if there is one."""
    if cls in SCALARS:
        return cls
    if issubclass(cls, Enum):
        return None
    if numpy := sys.modules.get("numpy"):
        for boxed, scalar in ((numpy.bool_, bool), (numpy.integer, int), (numpy.floating, float)):
            if issubclass(cls, boxed):
                return scalar
    return next((scalar for scalar in SCALARS if issubclass(cls, scalar)), None)


def unboxed(value: Any) -> Any:
    """A numpy scalar, or an instance of a subclass of a scalar, as the built-in that equals it."""
    scalar = scalar_base(type(value))
    if scalar is None or scalar is type(value):
        return value
    plain = str.__str__(value) if scalar is str else scalar(value)
    return plain if plain == value or value != value else value
