"""The protocol's values as Python holds them: a scalar as itself, and anything else as the text of its JSON.

The conversion of objects is imported where it is first used, since many models send only scalars.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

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
    from devsbridge import _hints, _objects

    if type(value) not in _hints.SCALARS:
        value = _hints.unboxed(value)
    if type(value) is int:
        return _objects.checked_int(value)
    if type(value) is str:
        return _objects.checked_text(value)
    if value is None or type(value) in _hints.SCALARS:
        scalar: Encoded = value
        return scalar
    return encode_json((converter or _objects.Converter()).dump(value, hint))


def encode_json(data: Any) -> JsonText:
    """Writes what `Converter.dump` gave."""
    text = _json_writer()(data)
    if not text.isascii():
        from devsbridge._objects import checked_text

        checked_text(text)
    return JsonText(text)


def decode(encoded: Encoded) -> Any:
    """The plain value; JSON is parsed."""
    return _json_reader()(encoded) if type(encoded) is JsonText else encoded


@functools.cache
def _json_writer() -> Callable[[Any], str]:
    import json

    return json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode


@functools.cache
def _json_reader() -> Callable[[str], Any]:
    import json

    return json.loads
