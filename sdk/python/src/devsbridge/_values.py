"""Python values to and from the `Value` of the generated stubs, for the client and the cycle services."""

from typing import Any

from devsbridge._encoding import Encoded, JsonText, decode, encode
from devsbridge._naming import NamingConverter
from devsbridge.v1.value_pb2 import Value

_FIELDS = {
    bool: "bool_value",
    int: "int_value",
    float: "double_value",
    str: "string_value",
    bytes: "bytes_value",
    JsonText: "json_value",
}


def from_encoded(encoded: Encoded) -> Value:
    target = Value()
    if encoded is not None:
        setattr(target, _FIELDS[type(encoded)], encoded)
    return target


def to_encoded(source: Value) -> Encoded:
    kind = source.WhichOneof("kind")
    if kind == "json_value":
        return JsonText(source.json_value)
    return None if kind is None else getattr(source, kind)


def read(source: Value) -> Any:
    """The plain value; JSON is parsed."""
    return decode(to_encoded(source))


def message(value: Any) -> Value:
    """Any value that can cross, with its own class standing in for a declared type."""
    return from_encoded(encode(value, type(value), NamingConverter()))
