"""Times as people write them: 90, "1m30s", "00:01:30:000" or a `timedelta`. The text is that of experiment files."""

import math
import re
from datetime import timedelta
from typing import TypeAlias, overload

Time: TypeAlias = float | str | timedelta

# The parts are added as exact decimals and rounded once, so "300ms" is the double that 0.3 is.
_SCALE = 24
_SECOND: int = 10**_SCALE
_MILLISECOND = _SECOND // 1000
_UNITS = {
    "d": 86_400 * _SECOND,
    "h": 3600 * _SECOND,
    "min": 60 * _SECOND,
    "m": 60 * _SECOND,
    "s": _SECOND,
    "ms": _MILLISECOND,
    "us": _MILLISECOND // 1000,
    "µs": _MILLISECOND // 1000,
    "ns": _MILLISECOND // 1_000_000,
}
_DECIMAL = r"(?:[0-9]{1,40}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})"
# These are compiled at their first use: most domains never read a time from text.
_NUMBER = rf"\+?(?:{_DECIMAL}(?:e[+-]?[0-9]+)?|inf|infinity)"
_PART = rf"\s*({_DECIMAL})\s*([a-zµ]+)"
_CLOCK = rf"([0-9]{{1,40}}):([0-9]{{1,40}}):([0-9]{{1,40}}):([0-9]{{1,40}})(?::({_DECIMAL}))?"
_CLOCK_UNITS = (_UNITS["h"], _UNITS["m"], _SECOND, _MILLISECOND, _MILLISECOND)
_FORMS = "write seconds (90.5), units (1m30s) or h:m:s:ms (00:01:30:000)"


@overload
def in_seconds(time: Time, name: str) -> float: ...
@overload
def in_seconds(time: None, name: str) -> None: ...
def in_seconds(time: Time | None, name: str) -> float | None:
    """The argument `name` in seconds."""
    if time is None:
        return None
    if isinstance(time, timedelta):
        return time.total_seconds()
    if isinstance(time, str):
        try:
            return parse_time(time)
        except ValueError as error:
            raise ValueError(f"`{name}`: {error}") from None
    if not hasattr(time, "__float__"):
        raise TypeError(f'`{name}` must be seconds, a timedelta or text such as "1m30s", not {time!r}')
    return float(time)


def parse_time(text: str) -> float:
    """The time in seconds. "inf" is infinity."""
    plain = text.strip().lower()
    if re.fullmatch(_NUMBER, plain):
        if math.isinf(float(plain)) and "inf" not in plain:
            raise ValueError(f"`{text}` is too large for a time; for infinity, write `inf`")
        return float(plain)
    parts = _clock_parts(plain) or _unit_parts(plain)
    if not parts:
        raise ValueError(f"`{text}` is not a time: {'it must be 0 or more' if plain.startswith('-') else _FORMS}")
    return sum(_times(number, unit) for number, unit in parts) / _SECOND


def _clock_parts(text: str) -> list[tuple[str, int]]:
    clock = re.fullmatch(_CLOCK, text)
    return list(zip(clock.groups("0"), _CLOCK_UNITS, strict=True)) if clock else []


def _unit_parts(text: str) -> list[tuple[str, int]]:
    """Empty unless the text is all numbers with units, from the largest unit down."""
    parts: list[tuple[str, int]] = []
    position = 0
    while position < len(text):
        part = re.compile(_PART).match(text, position)
        unit = _UNITS.get(part[2]) if part else None
        if part is None or unit is None or (parts and unit >= parts[-1][1]):
            return []
        parts.append((part[1], unit))
        position = part.end()
    return parts


def _times(number: str, unit: int) -> int:
    whole, _, fraction = number.partition(".")
    divisor: int = 10 ** len(fraction)
    return int(whole + fraction) * unit // divisor
