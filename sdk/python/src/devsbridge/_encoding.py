"""The protocol's values as Python holds them: a scalar as itself, and anything else as the text of its JSON.

The conversion of objects is imported where it is first used, since many models send only scalars.
"""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from devsbridge._hints import SCALARS, unboxed

if TYPE_CHECKING:
    from devsbridge._objects import Converter

# The key under which a JSON object names its class.
CLASS_KEY = "$class"


class JsonText(str):
    """A JSON document."""

    __slots__ = ()


Encoded: TypeAlias = bool | int | float | str | bytes | JsonText | None


def encode(value: Any, hint: Any = Any, converter: "Converter | None" = None) -> Encoded:
    """Raises `ConversionError` for what the protocol cannot hold."""
    if type(value) not in SCALARS:
        value = unboxed(value)
    if value is not None and type(value) not in SCALARS:
        return encode_json((converter or _objects().Converter()).dump(value, hint))
    if type(value) is int:
        _objects().checked_int(value)
    elif type(value) is str:
        _objects().checked_text(value)
    scalar: Encoded = value
    return scalar


def encode_json(data: Any) -> JsonText:
    """Writes what `Converter.dump` gave."""
    text = _json_writer()(data)
    if not text.isascii():
        _objects().checked_text(text)
    return JsonText(text)


def decode(encoded: Encoded) -> Any:
    """The plain value; JSON is parsed."""
    return _json_reader()(encoded) if type(encoded) is JsonText else encoded


# An `import` statement would take longer than the conversion of a small value, so each is made once.


@functools.cache
def _objects() -> ModuleType:
    return importlib.import_module("devsbridge._objects")


@functools.cache
def _json_writer() -> Callable[[Any], str]:
    import json

    return json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode


@functools.cache
def _json_reader() -> Callable[[str], Any]:
    import json

    return json.loads
