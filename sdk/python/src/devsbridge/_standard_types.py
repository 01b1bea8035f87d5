"""Plain forms for the common classes that keep their state out of sight, such as `datetime`, `Path` and `Decimal`."""

import collections
import datetime
import importlib
import re
from collections.abc import Callable
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from devsbridge._class_caches import cache_by_class
from devsbridge._time_text import parse_time

_FACTORIES = {cls.__name__: cls for cls in (bool, int, float, str, list, tuple, set, dict)}
# Booleans, integers, floats and text.
_ARRAY_KINDS = "biufU"


class Form(NamedTuple):
    """How a class is written. `decode` is given the class, and data of one of the types in `accepts`."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any, Any], Any]
    accepts: tuple[type, ...]
    example: str


@cache_by_class
def standard_name(cls: type) -> str | None:
    """The key of a class in `FORMS`, if it has one."""
    name = f"{cls.__module__.partition('.')[0]}.{cls.__qualname__}"
    name = _SYNONYMS.get(name, name)
    return name if name in FORMS else None


def standard_class(name: str) -> type:
    """The class of a key in `FORMS`. The table has names, so that a module is imported only where it is used."""
    module, _, attribute = name.partition(".")
    cls: type = getattr(importlib.import_module(module), attribute)
    return cls


def _construct(cls: Any, data: Any) -> Any:
    return cls(data)


def _from_text(cls: Any, data: Any) -> Any:
    return cls(str(data))


def _to_iso(value: datetime.datetime | datetime.time) -> str:
    if value.tzinfo is not None and type(value.tzinfo) is not datetime.timezone:
        raise ValueError("only a fixed offset can be written, and not a time zone's rules")
    return value.isoformat()


def _from_iso(cls: Any, text: str) -> Any:
    # Python 3.10 reads neither "Z" nor a fraction of other than 3 or 6 digits.
    text = re.sub(r"(?<=:\d\d\.)\d+", lambda digits: digits[0][:6].ljust(6, "0"), text)
    return cls.fromisoformat(re.sub("[zZ]$", "+00:00", text))


def _to_seconds(value: datetime.timedelta) -> float:
    if datetime.timedelta(seconds=value.total_seconds()) != value:
        raise ValueError("a float cannot hold its seconds exactly")
    return value.total_seconds()


def _from_seconds(cls: Any, data: float | str) -> Any:
    return cls(seconds=parse_time(data) if isinstance(data, str) else data)


def _from_fraction(cls: Any, data: float | str) -> Any:
    # An exponent of many digits would take hours to work out.
    if isinstance(data, str) and "e" in data.lower():
        raise ValueError("it has an exponent")
    return cls(str(data))


def _from_complex(cls: Any, data: float | str | list[float]) -> Any:
    return cls(*data) if isinstance(data, list) else cls(data)


def _to_pairs(value: dict[Any, Any]) -> list[list[Any]]:
    return [[key, item] for key, item in value.items()]


def _from_pairs(cls: Any, data: list[Any] | dict[Any, Any]) -> Any:
    return cls(dict(data))


def _to_defaults(value: collections.defaultdict[Any, Any]) -> list[Any]:
    factory = value.default_factory
    if factory is not None and factory not in _FACTORIES.values():
        raise ValueError("its default must be a built-in class, such as list")
    return [factory and factory.__name__, dict(value)]


def _from_defaults(cls: Any, data: list[Any] | dict[Any, Any]) -> Any:
    factory, items = data if isinstance(data, list) else (None, data)
    return cls(factory and _FACTORIES[factory], items)


def _to_array(value: Any) -> dict[str, Any]:
    if value.dtype.kind not in _ARRAY_KINDS:
        raise ValueError(f"its items are of the type {value.dtype}")
    dtype = "str" if value.dtype.kind == "U" else value.dtype.name
    return {"dtype": dtype, "shape": list(value.shape), "items": value.ravel().tolist()}


def _from_array(_: Any, data: list[Any] | dict[str, Any]) -> Any:
    numpy = importlib.import_module("numpy")
    if isinstance(data, list):
        return numpy.array(data)
    if not re.fullmatch(r"bool|str|(u?int|float)\d+", data["dtype"]):
        raise ValueError(f"its items are of the type {data['dtype']}")
    return numpy.array(data["items"], data["dtype"]).reshape(data["shape"])


_NUMBERS = (int, float, str)

FORMS = {
    "builtins.bytearray": Form(bytearray.hex, lambda cls, text: cls.fromhex(text), (str,), '"00ff"'),
    "builtins.complex": Form(lambda value: [value.real, value.imag], _from_complex, (*_NUMBERS, list), "[1, 2]"),
    "builtins.range": Form(
        lambda value: [value.start, value.stop, value.step], lambda cls, data: cls(*data), (list,), "[0, 10, 2]"
    ),
    "collections.Counter": Form(_to_pairs, _from_pairs, (list, dict), "a table"),
    "collections.OrderedDict": Form(_to_pairs, _from_pairs, (list, dict), "a table"),
    "collections.defaultdict": Form(_to_defaults, _from_defaults, (list, dict), "a table"),
    "datetime.date": Form(datetime.date.isoformat, _from_iso, (str,), "2026-03-02"),
    "datetime.datetime": Form(_to_iso, _from_iso, (str,), "2026-03-02T08:00:00"),
    "datetime.time": Form(_to_iso, _from_iso, (str,), "08:00:00"),
    "datetime.timedelta": Form(_to_seconds, _from_seconds, _NUMBERS, '90 or "1m30s"'),
    "decimal.Decimal": Form(str, _from_text, _NUMBERS, '"1.10"'),
    "fractions.Fraction": Form(str, _from_fraction, _NUMBERS, '"1/3"'),
    "numpy.ndarray": Form(_to_array, _from_array, (list, dict), "[1, 2]"),
    "pathlib.Path": Form(str, lambda _, text: Path(text), (str,), '"data/grid.csv"'),
    "pathlib.PurePath": Form(str, lambda _, text: PurePath(text), (str,), '"data/grid.csv"'),
    "types.SimpleNamespace": Form(vars, lambda cls, data: cls(**data), (dict,), "a table"),
    "uuid.UUID": Form(str, _construct, (str,), '"12345678-1234-5678-1234-567812345678"'),
}

_SYNONYMS = {
    "os.PathLike": "pathlib.Path",
    "pathlib.PosixPath": "pathlib.Path",
    "pathlib.PurePosixPath": "pathlib.PurePath",
}
