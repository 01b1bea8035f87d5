"""A user's own conversion for a port or a class."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Codec:
    """How to turn an object into a plain value (None, bool, int, float, str, bytes, list or dict) and back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]
