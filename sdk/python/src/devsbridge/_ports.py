"""A model's ports: their index and type on the wire, and the conversion of what passes through them.

The extension module lets a scalar through a port of its own type by itself. So the conversion of other values is
imported only where it is first used.
"""

import functools
import sys
import types
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from devsbridge._codec import Codec
from devsbridge._encoding import CLASS_KEY, Encoded, JsonText, decode, encode, encode_json
from devsbridge._errors import ModelError
from devsbridge._hints import classes, scalar_base, split, unboxed
from devsbridge._names import suggestion

if TYPE_CHECKING:
    from devsbridge._objects import Converter
    from devsbridge.v1 import value_pb2

CODECS_PARAM = "_codecs"


class Json:
    """The type of a port that carries any plain value as JSON."""


# In the order of the protocol's `ValueType`.
_WIRE_TYPES = (object, bool, int, float, str, bytes, Json)


class Port:
    """One port, declared with a type or a `Codec`. `codecs` take over for the classes that they name."""

    def __init__(self, index: int, name: str, declared: Any, codecs: Mapping[str, Codec]) -> None:
        self.index, self.name = index, name
        cls = split(declared)[0]
        self._codecs = codecs
        self._codec = declared if isinstance(declared, Codec) else codecs.get(cls.__name__)
        self._names_classes = not self._codec and cls is not Json
        self._hint = declared if self._names_classes else Any
        self.is_linked = True
        self._has_warned = False
        # What a codec or a union gives is known only value by value.
        self._wire = object if self._codec or cls in (object, types.UnionType) else scalar_base(cls) or Json
        self.is_plain = cls is self._wire and self._names_classes
        """A scalar of the port's type, or any scalar if it has none, crosses with no conversion."""
        self.wire_type = _WIRE_TYPES.index(self._wire)
        self.type_name = "" if cls in _WIRE_TYPES else getattr(declared, "__name__", str(declared))

    @property
    def description(self) -> "value_pb2.Port":
        from devsbridge.v1 import value_pb2

        wire_type = value_pb2.ValueType.ValueType(self.wire_type)
        return value_pb2.Port(name=self.name, type=wire_type, type_name=self.type_name)

    @functools.cached_property
    def _converter(self) -> "Converter":
        from devsbridge._naming import NamingConverter

        converter = NamingConverter(self._codecs)
        return converter if self._names_classes else converter.plain

    def write(self, value: Any) -> Encoded:
        """Encodes a value to send."""
        if value is None:
            return None
        try:
            if self._wire is Json:
                return encode_json(self._converter.dump(value, self._hint))
            if self._codec:
                value = self._codec.encode(value)
            elif self._wire is not object:
                value = _converted(unboxed(value), self._wire)
            return encode(value, self._hint, self._converter)
        except Exception as error:
            return self._write_refused(value, error)

    def _write_refused(self, value: Any, error: Exception) -> Encoded:
        """A value with no JSON form is recorded by the name of its class, if no model has to read it."""
        from devsbridge._objects import ConversionError

        if not isinstance(error, (ConversionError, RecursionError)):
            raise ModelError(f"cannot send on port `{self.name}`: {type(error).__name__}: {error}") from error
        reason = str(error) if isinstance(error, ConversionError) else "the value holds itself, or nests too deep"
        if self.is_linked or self._wire not in (object, Json):
            raise ModelError(f"cannot send on port `{self.name}`: {reason}") from None
        text = f"<{type(value).__name__}>"
        if not self._has_warned:
            self._has_warned = True
            print(f'devsbridge: a value on port `{self.name}` is recorded as "{text}": {reason}', file=sys.stderr)
        return encode_json(text) if self._wire is Json else text

    def read(self, encoded: Encoded) -> Any:
        """Decodes a value that has come."""
        try:
            value = decode(encoded)
            if value is None or (self.is_plain and self._needs_no_conversion(value, encoded)):
                return value
            return self._codec.decode(value) if self._codec else self._converter.load(value, self._hint)
        except Exception as error:
            from devsbridge import _faults

            raise ModelError(_faults.undecodable(self.name, error)) from error

    def _needs_no_conversion(self, value: Any, encoded: Encoded) -> bool:
        if self._wire is object:
            return type(encoded) is not JsonText or CLASS_KEY not in encoded
        return type(value) is self._wire


def bind(
    inputs: Mapping[str, Any], outputs: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[list[Port], list[Port], dict[str, Codec]]:
    """A model's ports, and the codecs for classes.

    `overrides` holds the experiment's codecs by port or class name, and types by port name.
    """
    for side, ports in (("inputs", inputs), ("outputs", outputs)):
        if not isinstance(ports, Mapping) or not all(isinstance(name, str) for name in ports):
            raise ModelError(f'`{side}` must map port names to types, such as {{"job": int}}; it is {ports!r}')
    sides = [{name: overrides.get(name, declared) for name, declared in ports.items()} for ports in (inputs, outputs)]
    codecs = {name: codec for name, codec in overrides.items() if name not in inputs and name not in outputs}
    if codecs:
        _check_codecs(codecs, [port for side in sides for port in side.items()])
    bound = [[Port(index, *port, codecs) for index, port in enumerate(side.items())] for side in sides]
    return bound[0], bound[1], codecs


def mark_linked(outputs: Iterable[Port], linked: Iterable[str] | None) -> None:
    """Tells each output whether another model reads it. `linked` is None where the broker does not say."""
    if linked is not None:
        names = set(linked)
        for port in outputs:
            port.is_linked = port.name in names


def addressed(pair: tuple[str, Any], outputs: Mapping[str, Port]) -> Port:
    """The port that an output is for."""
    if type(pair) is not tuple or len(pair) != 2:
        from devsbridge._objects import described

        raise ModelError(f"the output function must yield (port, value) pairs, not {described(pair)}")
    port = outputs.get(pair[0])
    if port is None:
        raise ModelError(f"the model has no output `{pair[0]}`; {suggestion(str(pair[0]), outputs)}")
    return port


def declared_type(wire_type: int) -> type:
    """The Python type for a port that an experiment lists."""
    return _WIRE_TYPES[wire_type] if 0 <= wire_type < len(_WIRE_TYPES) else object


def _check_codecs(codecs: Mapping[str, Any], ports: list[tuple[str, Any]]) -> None:
    seen: set[type] = set()
    known = [name for name, _ in ports] + [cls.__name__ for _, hint in ports for cls in classes(hint, seen)]
    for name, codec in codecs.items():
        if name not in known:
            problem = f"`{name}` is neither a port nor a type on one; {suggestion(name, known)}"
        elif not isinstance(codec, Codec):
            problem = f"the codec for `{name}` needs the functions `encode` and `decode`"
        else:
            continue
        raise ModelError(problem, invalid_field=f"params.{CODECS_PARAM}")


def _converted(value: Any, scalar: type) -> Any:
    """As the broker converts between ports: only where nothing is lost."""
    if type(value) is scalar:
        return value
    if scalar is bytes and isinstance(value, (bytearray, memoryview)):
        return bytes(value)
    if scalar is int and type(value) is float and value.is_integer():
        return int(value)
    if scalar is float and type(value) is int and value.bit_length() < 1024 and float(value) == value:
        return float(value)
    from devsbridge._objects import ConversionError, described

    raise ConversionError(f"expected {scalar.__name__}, not {described(value)}")
