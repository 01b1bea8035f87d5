"""Values that their declared type does not describe. Such a value names its class: `{"$class": NAME, "value": DATA}`.

What `Converter` can write is written in the same way here.
"""

import inspect
import types
from collections.abc import Mapping
from typing import Any

from devsbridge._classes import UnknownClassError, class_name, find_class, require_data_class
from devsbridge._codec import Codec
from devsbridge._encoding import CLASS_KEY
from devsbridge._hints import split, unboxed
from devsbridge._objects import (
    BUILTINS,
    ConversionError,
    Converter,
    MismatchError,
    Undeclared,
    described,
    is_named_tuple,
)
from devsbridge._standard_types import FORMS, standard_class, standard_name

_NOT_FINITE = ("inf", "-inf", "nan")


class NamingConverter(Converter):
    """Also writes and reads undeclared objects, subclasses, and the classes that have a standard form."""

    def __init__(self, codecs: Mapping[str, Codec] | None = None) -> None:
        super().__init__(codecs)
        self.plain = Converter(codecs)

    def dump(self, value: Any, hint: Any) -> Any:
        if _is_named(value):
            # A dict that only looks like a named value.
            return self._dump_named(value, "")
        name = self._standard_name(hint)
        if name is None or value is None:
            return super().dump(value, hint)
        cls: type = type(value)
        if standard_name(cls) != name:
            raise MismatchError(f"expected {split(hint)[0].__name__}, not {described(value)}")
        try:
            data = FORMS[name].encode(value)
        except ValueError as error:
            raise ConversionError(f"{described(value)} cannot be written: {error}; give the port a codec") from None
        return self.dump(data, Any)

    def load(self, data: Any, hint: Any) -> Any:
        if _is_named(data):
            return self._load_named(data, hint, is_strict=True)
        if type(hint) is Undeclared or data is None:
            return super().load(data, hint)
        cls, choices = split(hint)
        if cls is object and type(data) in (list, dict):
            return super().load(data, type(data))
        if cls is types.UnionType:
            # Text stays text on a port of `Path | str`.
            return self._load_union(data, sorted(choices, key=lambda choice: bool(self._standard_name(choice))))
        if name := self._standard_name(hint):
            return _decode(name, cls, self.load(data, Any))
        return super().load(data, hint)

    def _standard_name(self, hint: Any) -> str | None:
        if type(hint) is Undeclared:
            return None
        cls = split(hint)[0]
        return None if cls.__name__ in self.codecs else standard_name(cls)

    def _dump_named(self, value: Any, reason: str) -> Any:
        value = unboxed(value)
        cls = type(value)
        if cls is dict:
            data: Any = [[self.dump(key, Any), self.dump(item, Any)] for key, item in value.items()]
        elif cls is float and repr(value) in _NOT_FINITE:
            data = repr(value)
        else:
            return {CLASS_KEY: _name(cls), "value": self.dump(value, cls)}
        return {CLASS_KEY: cls.__name__, "value": data}

    def _dump_encoded(self, value: Any) -> Any:
        return self.plain.dump(value, Any)

    def _dump_attribute(self, value: Any, hint: Any) -> Any:
        """Python does not hold an attribute to its annotation."""
        try:
            return self.dump(value, hint)
        except MismatchError:
            return self._dump_named(value, "")

    def _dump_union(self, value: Any, choices: tuple[Any, ...]) -> Any:
        try:
            return self.plain._dump_union(value, choices)
        except ConversionError as error:
            if not _is_among(type(unboxed(value)), choices):
                raise MismatchError(str(error)) from None
        return self._dump_named(value, "")

    def _load_attribute(self, data: Any, hint: Any) -> Any:
        return self._load_named(data, hint, is_strict=False) if _is_named(data) else self.load(data, hint)

    def _load_incomplete(self, state: dict[str, Any], cls: type) -> Any:
        return _NamedReader(self.codecs).load(state, cls)

    def _load_named(self, data: dict[str, Any], hint: Any, *, is_strict: bool) -> Any:
        """The declared type is used where the named class is unknown here, or `is_strict` and does not fit it."""
        name, state = data[CLASS_KEY], data["value"]
        declared = object if type(hint) is Undeclared else split(hint)[0]
        try:
            cls = _find(name)
        except UnknownClassError:
            if declared is object:
                raise
            return self.load(state, hint)
        if is_strict and declared is not object and not _is_among(cls, (hint,)):
            return self.load(state, hint)
        reader = _NamedReader(self.codecs)
        if cls is dict:
            return reader.load_pairs(state)
        if cls is float and state in _NOT_FINITE:
            return float(state)
        return reader.load(state, hint if is_strict and cls is declared else cls)


class _NamedReader(NamingConverter):
    """Reads what is inside a named value. The sender chose its classes, so no constructor or setter is called."""

    def load_pairs(self, pairs: Any) -> dict[Any, Any]:
        try:
            return {self.load(key, Any): self.load(item, Any) for key, item in pairs}
        except ConversionError:
            raise
        except (TypeError, ValueError):
            raise ConversionError(f"expected the [key, value] pairs of a dict, not {described(pairs)}") from None

    def _build(self, cls: Any, state: dict[str, Any]) -> Any:
        if issubclass(cls, dict):
            return state
        require_data_class(cls)
        try:
            if is_named_tuple(cls):
                return tuple.__new__(cls, [state[name] for name in cls._fields])
            value = object.__new__(cls)
            for name, member in state.items():
                slot = inspect.getattr_static(cls, name, None)
                if inspect.ismemberdescriptor(slot):
                    slot.__set__(value, member)
                else:
                    vars(value)[name] = member
        except (AttributeError, KeyError, TypeError) as error:
            raise ConversionError(f"cannot make the {cls.__name__}: {type(error).__name__}: {error}") from None
        return value


def _is_named(data: Any) -> bool:
    return type(data) is dict and len(data) == 2 and CLASS_KEY in data and "value" in data


def _name(cls: type) -> str:
    return cls.__name__ if BUILTINS.get(cls.__name__) is cls else standard_name(cls) or class_name(cls)


def _find(name: object) -> type:
    if not isinstance(name, str):
        raise ConversionError(f"{described(name)} is not the name of a class")
    return BUILTINS.get(name) or (standard_class(name) if name in FORMS else find_class(name))


def _is_among(cls: type, hints: tuple[Any, ...]) -> bool:
    for declared, choices in map(split, hints):
        if declared is types.UnionType and _is_among(cls, choices):
            return True
        # A TypedDict refuses `issubclass`.
        if declared in cls.__mro__ or (cls is float and declared is int):
            return True
    return False


def _decode(name: str, cls: type, data: Any) -> Any:
    form = FORMS[name]
    problem = f"expected {cls.__name__}, such as {form.example}, not {described(data)}"
    if type(data) not in form.accepts:
        raise ConversionError(problem)
    try:
        return form.decode(cls, data)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise ConversionError(problem) from None
