"""Python objects to and from plain JSON data, guided by their declared types.

Where a type is declared the data does not name it, so other languages can read it. An object's undeclared attribute may
name its own type, from a short list; the data never causes an import. `_naming` extends this to other values.
"""

import base64
import collections
import dataclasses
import inspect
import json
import math
import reprlib
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from typing import Any

from devsbridge._codec import Codec
from devsbridge._fields import fields, optional_fields, parameters
from devsbridge._hints import SCALARS, scalar_base, split, unboxed
from devsbridge._names import suggestion

_INT64 = range(-(2**63), 2**63)

_SETS = (set, frozenset)
_SEQUENCES = (list, tuple, collections.deque, *_SETS)
BUILTINS: dict[str, type] = {cls.__name__: cls for cls in (*SCALARS, dict, *_SEQUENCES)}

_UNDECLARED = "would not come back as such, because no type is declared for it"


class ConversionError(ValueError):
    """A value does not fit its declared type, or would not come back as it was."""

    path = ""

    def __str__(self) -> str:
        return f"at `{self.path.lstrip('.')}`: {self.args[0]}" if self.path else str(self.args[0])


class MismatchError(ConversionError):
    """A value is of another type than the declared one."""


class NoCodecError(ConversionError):
    """The declared type keeps its state out of sight."""


@dataclasses.dataclass(frozen=True)
class Undeclared:
    """The hint of an attribute that has none. It may hold a built-in, or a class from its owner's `module`."""

    module: str

    def find(self, name: str) -> Any:
        """The hint for the class of this name, or None if it may not be held."""
        if builtin := BUILTINS.get(name):
            arguments = (str, self) if builtin is dict else (self, ...) if builtin is tuple else (self,)
            return builtin if builtin in SCALARS else types.GenericAlias(builtin, arguments)
        cls = getattr(sys.modules.get(self.module), name, None)
        return cls if isinstance(cls, type) and cls.__module__ == self.module else None


class Converter:
    """Writes and reads objects. `codecs` takes over for the classes that it names."""

    def __init__(self, codecs: Mapping[str, Codec] | None = None) -> None:
        self.codecs = codecs or {}
        # The ids of the objects that are being written, each inside the one before.
        self._enclosing: set[int] = set()

    def dump(self, value: Any, hint: Any) -> Any:
        """`value` as plain data from which `load` makes its equal."""
        if value is None:
            return None
        if type(hint) is Undeclared:
            return self._dump_undeclared(unboxed(value), hint)
        cls, arguments = split(hint)
        if cls is types.UnionType:
            return self._dump_union(value, arguments)
        if codec := self.codecs.get(cls.__name__):
            return self._dump_encoded(codec.encode(value))
        if cls is object:
            value = unboxed(value)
            if type(value) not in (*SCALARS, list, dict) or type(value) is bytes:
                return self._dump_named(value, _UNDECLARED)
            cls = type(value)
        if scalar := scalar_base(cls):
            value = _fit(unboxed(value), scalar)
            if type(value) is float and not math.isfinite(value):
                return self._dump_named(value, "has no form in JSON")
            return _dump_scalar(value)
        if type(value) is not cls and not (typing.is_typeddict(cls) and type(value) is dict):
            if cls in type(value).__mro__:
                return self._dump_named(value, f"would come back as {cls.__name__}")
            if (type(value).__module__, type(value).__qualname__) == (cls.__module__, cls.__qualname__):
                problem = f"{described(value)} is of another class {cls.__name__} than the declared one"
                raise MismatchError(f"{problem}; if it was defined again, define again what declares it")
            raise MismatchError(f"{described(value)} would come back as {cls.__name__}, which is the declared type")
        if isinstance(value, Enum):
            return self.dump(value.value, type(value.value))
        if cls in _SEQUENCES:
            items = _items(self.dump, value, cls, arguments)
            # The order of a set differs from run to run, and the results must not.
            return sorted(items, key=json.dumps) if cls in _SETS else items
        if cls is dict:
            if any(type(unboxed(key)) is not str for key in value):
                return self._dump_named(value, "has a key that is not a string, as those of a JSON object are")
            return _members(self.dump, value, {}, arguments[1] if arguments else Any)
        return self._dump_object(value, cls)

    def load(self, data: Any, hint: Any) -> Any:
        """The object of type `hint` that `data` stands for."""
        if type(hint) is Undeclared:
            return self._load_undeclared(data, hint)
        cls, arguments = split(hint)
        if data is None or cls is object:
            return data
        if cls is types.UnionType:
            return self._load_union(data, arguments)
        if codec := self.codecs.get(cls.__name__):
            return codec.decode(data)
        if issubclass(cls, Enum):
            return self._load_enum(data, cls)
        if scalar := scalar_base(cls):
            return _load_scalar(data, scalar, cls)
        if cls in _SEQUENCES:
            return cls(_items(self.load, _fit(data, list), cls, arguments))
        if cls is dict:
            return _members(self.load, _fit(data, dict), {}, arguments[1] if arguments else Any)
        _require_open(cls)
        if type(data) is not dict:
            raise ConversionError(f"expected a JSON object for {cls.__name__}, not {described(data)}")
        hints = fields(cls) if fields(cls).keys() <= data.keys() else {**parameters(cls), **fields(cls)}
        return self._build(cls, _members(self._load_attribute, data, hints, Undeclared(cls.__module__)))

    def _dump_named(self, value: Any, reason: str) -> Any:
        """A value that would have to name its class, for the given reason."""
        raise ConversionError(f"{described(value)} {reason}")

    def _dump_encoded(self, value: Any) -> Any:
        """What a codec gave."""
        return self.dump(value, Any)

    def _dump_attribute(self, value: Any, hint: Any) -> Any:
        return self.dump(value, hint)

    def _load_attribute(self, data: Any, hint: Any) -> Any:
        return self.load(data, hint)

    def _dump_object(self, value: Any, cls: type) -> Any:
        if id(value) in self._enclosing:
            raise ConversionError(f"the {cls.__name__} holds itself; give the port a codec")
        self._enclosing.add(id(value))
        try:
            return _members(self._dump_attribute, _state(value, cls), fields(cls), Undeclared(cls.__module__))
        finally:
            self._enclosing.remove(id(value))

    def _dump_undeclared(self, value: Any, place: Undeclared) -> Any:
        cls = type(value)
        hint = place.find(cls.__name__)
        if split(hint)[0] is not cls:
            return self._dump_named(value, _UNDECLARED)
        data = self.dump(value, hint)
        plain = cls in (bool, int, float, str, list) or (cls is dict and "$type" not in value)
        return data if plain else {"$type": cls.__name__, "value": data}

    def _load_undeclared(self, data: Any, place: Undeclared) -> Any:
        if type(data) not in (list, dict):
            return data
        if type(data) is list or "$type" not in data:
            return self.load(data, place.find(type(data).__name__))
        hint, state = place.find(str(data["$type"])), data.get("value")
        if hint is None:
            raise ConversionError(f"{place.module} defines no class {data['$type']!r}")
        if isinstance(hint, type) and hint not in SCALARS and type(state) is dict and _lacks_fields(hint, state):
            raise ConversionError(f"a {hint.__name__} that names its own type must have all its fields")
        if isinstance(hint, type) and type(state) is dict and fields(hint).keys() - state.keys():
            return self._load_incomplete(state, hint)
        return self.load(state, hint)

    def _load_incomplete(self, state: dict[str, Any], cls: type) -> Any:
        """Filling in the rest would let the sender choose a constructor to call."""
        raise ConversionError(f"a {cls.__name__} that names its own type must have all its fields")

    def _dump_union(self, value: Any, choices: tuple[Any, ...]) -> Any:
        data = _first_fit(self.dump, value, choices)
        back = type(_first_fit(self.load, data, choices))
        if back is not type(value) and back is not type(unboxed(value)):
            raise ConversionError(f"{described(value)} would come back as {back.__name__}; give the port a codec")
        return data

    def _load_union(self, data: Any, choices: Iterable[Any]) -> Any:
        return _first_fit(self.load, data, choices)

    def _load_enum(self, data: Any, cls: type[Enum]) -> Enum:
        """By its value, or else by its name."""
        try:
            return cls(tuple(data) if type(data) is list else data)
        except (TypeError, ValueError):
            pass
        for member in cls:
            if data == member.name or (type(data) in (list, dict) and data == self.dump(member, cls)):
                return member
        choice = ", ".join(repr(member.value) for member in cls)
        raise ConversionError(f"{described(data)} is not a value of {cls.__name__}; choose from {choice}")

    def _build(self, cls: Any, state: dict[str, Any]) -> Any:
        try:
            if issubclass(cls, (tuple, dict)):
                return cls(**state)
            if _is_whole(cls, state):
                # A whole object is copied, not made anew: its constructor may count instances or change its arguments.
                value = object.__new__(cls)
            else:
                value, state = _construct(cls, state)
            for name, member in state.items():
                object.__setattr__(value, name, member)
        except (AttributeError, TypeError) as error:
            raise ConversionError(f"cannot make the {cls.__name__}: {error}") from None
        return value


def described(value: object) -> str:
    """A value and its type, in short, for a message."""
    if isinstance(value, int) and value.bit_length() > 128:
        return f"an int of {value.bit_length()} bits"
    return f"the {type(value).__name__} {reprlib.repr(value)}"


def checked_int(value: int) -> int:
    if value not in _INT64:
        raise ConversionError(f"{described(value)} does not fit in 64 bits; send it as a string")
    return value


def checked_text(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise ConversionError(f"the lone surrogate {text[error.start]!a} is not Unicode text; send bytes") from None
    return text


def _fit(value: Any, cls: type) -> Any:
    # Python programs mix int and float freely, and JSON keeps whichever was there.
    if type(value) is cls or (cls in (int, float) and type(value) in (int, float)):
        return value
    raise MismatchError(f"expected {cls.__name__}, not {described(value)}")


def _dump_scalar(value: Any) -> Any:
    if type(value) is int:
        return checked_int(value)
    return {"$bytes": base64.b64encode(value).decode()} if type(value) is bytes else value


def _load_scalar(data: Any, scalar: type, cls: type) -> Any:
    if scalar is bytes and type(data) is dict and data.keys() == {"$bytes"}:
        data = base64.b64decode(data["$bytes"], validate=True)
    _fit(data, scalar)
    if cls is scalar:
        return data
    value = cls(data)
    if unboxed(value) != data and data == data:
        raise ConversionError(f"{cls.__name__} cannot hold {described(data)} exactly")
    return value


def _first_fit(convert: Callable[[Any, Any], Any], value: Any, choices: Iterable[Any]) -> Any:
    reasons = []
    for choice in choices:
        try:
            return convert(value, choice)
        except ConversionError as error:
            reasons.append(str(error))
    raise ConversionError("no type of the union fits: " + "; ".join(reasons))


def _within(step: str, convert: Callable[[Any, Any], Any], value: Any, hint: Any) -> Any:
    try:
        return convert(value, hint)
    except ConversionError as error:
        error.path = step + error.path
        raise


def _items(convert: Callable[[Any, Any], Any], items: Any, cls: type, arguments: tuple[Any, ...]) -> list[Any]:
    if cls is not tuple or not arguments or arguments[-1] is ...:
        arguments = (arguments[:1] or (Any,)) * len(items)
    elif len(arguments) != len(items):
        raise MismatchError(f"expected {len(arguments)} items, not {len(items)}")
    return [_within(f"[{index}]", convert, item, arguments[index]) for index, item in enumerate(items)]


def _members(convert: Callable[[Any, Any], Any], members: Any, hints: dict[str, Any], rest: Any) -> dict[str, Any]:
    for key in members:
        if type(unboxed(key)) is not str:
            raise ConversionError(f"the keys of a JSON object are strings, and {described(key)} is not")
    declared = {key: hint for key, hint in hints.items() if hint is not Any}
    return {key: _within(f".{key}", convert, value, declared.get(key, rest)) for key, value in members.items()}


def is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields")


def _require_open(cls: Any) -> None:
    # A class with a __new__ of its own, such as Decimal or a numpy array, has state that is not in its attributes.
    if cls.__new__ is not object.__new__ and not is_named_tuple(cls) and not typing.is_typeddict(cls):
        raise NoCodecError(f"{cls.__name__} has no JSON form of its own; give it a codec")


def _state(value: Any, cls: type) -> Any:
    _require_open(cls)
    if isinstance(value, dict):
        return value
    if is_named_tuple(cls):
        return value._asdict()
    declared = {name: getattr(value, name) for name in fields(cls) if hasattr(value, name)}
    return declared | getattr(value, "__dict__", {})


def _lacks_fields(cls: type, state: dict[str, Any]) -> bool:
    """Whether `state` is without an attribute that every instance has."""
    return bool(fields(cls).keys() - optional_fields(cls) - state.keys())


def _is_whole(cls: type, state: dict[str, Any]) -> bool:
    """Whether `state` is that of an object as it was sent, and not some arguments for the constructor."""
    if fields(cls).keys() <= state.keys():
        return True
    if _lacks_fields(cls, state) or not state.keys() <= fields(cls).keys():
        return False
    try:
        inspect.signature(cls).bind(**{name: state[name] for name in state if name in parameters(cls)})
    except TypeError:
        return True
    return False


def _construct(cls: Any, state: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Lets the constructor fill in what another engine or an event file left out. Returns the state still to set."""
    taken = parameters(cls)
    names = {**fields(cls), **taken}
    for name in state:
        if name not in names:
            raise ConversionError(f"{cls.__name__} has no field `{name}`; {suggestion(name, names)}")
    value = cls(**{name: member for name, member in state.items() if name in taken})
    return value, {name: member for name, member in state.items() if name not in taken}
