"""Caches of what has been worked out about classes. They are emptied after a group, whose classes are copies."""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., object])

_CLEARERS: list[Callable[[], None]] = []


def cache_by_class(function: _Function) -> _Function:
    cached = functools.cache(function)
    _CLEARERS.append(cached.cache_clear)
    return cast(_Function, cached)


def forget_classes() -> None:
    """Otherwise each run in a long-lived process would leave its models' modules in memory."""
    for clear in _CLEARERS:
        clear()
