"""Gives each domain of a group its own state of the global generators of `random` and numpy.

The generators stay the same objects, since `from random import random` keeps a method of one. Their state is swapped as
raw memory, after a test that this does just what their own functions do. Where the test fails, those are used instead.
"""

import functools
import importlib
import random
import struct
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from devsbridge._native import Memory, PrivateState

# The Mersenne Twister's words, with its position before them in `random` and after them in numpy.
_PYTHON_WORDS = struct.Struct("i624I")
_NUMPY_WORDS = struct.Struct("624Ii")
# Whether numpy holds the second of a pair of normal numbers, and that number.
_NUMPY_NORMAL = struct.Struct("id")


class _Generator(NamedTuple):
    get_state: Callable[[], Any]
    set_state: Callable[[Any], None]
    # Each object that holds part of a state, and the bytes of that part.
    parts: Callable[[Any], list[tuple[object, bytes]]]


def add_python(state: PrivateState) -> None:
    """The next swap of `state` gives `random` a state from the system's entropy."""
    generator = _Generator(random.getstate, random.setstate, _python_parts)
    if _add(state, generator, _python_memories(), random.Random().getstate()):
        state.add_entry(vars(_python_generator()), "gauss_next", None)


def add_numpy(states: list[PrivateState]) -> None:
    """As `add_python`, for numpy's generator."""
    numpy_random = importlib.import_module("numpy.random")
    generator = _Generator(
        functools.partial(numpy_random.get_state, legacy=False), numpy_random.set_state, _numpy_parts
    )
    kind = type(numpy_bit_generator())
    samples = [numpy_random.RandomState(kind(seed)) for seed in (1, 2)]
    for sample in samples:
        sample.standard_normal()
    memories = _find(generator, *(sample.get_state(legacy=False) for sample in samples))
    for state in states:
        _add(state, generator, memories, numpy_random.RandomState(kind()).get_state(legacy=False))


def is_global_generator(value: object) -> bool:
    return value is _python_generator() or ("numpy.random" in sys.modules and value is _numpy_generator())


def numpy_bit_generator() -> Any:
    return _numpy_generator()._bit_generator


def _add(state: PrivateState, generator: _Generator, memories: list[Memory] | None, held: Any) -> bool:
    """Returns whether the state is swapped as raw memory."""

    def swap() -> None:
        nonlocal held
        present = generator.get_state()
        generator.set_state(held)
        held = present

    if memories is None:
        state.add_function(swap)
        return False
    for memory, (_, contents) in zip(memories, generator.parts(held), strict=True):
        state.add_memory(memory, contents)
    return True


@functools.cache
def _python_memories() -> list[Memory] | None:
    generator = _Generator(random.getstate, random.setstate, _python_parts)
    return _find(generator, random.Random(1).getstate(), random.Random(2).getstate())


def _find(generator: _Generator, first: Any, second: Any) -> list[Memory] | None:
    """Looks for the bytes of one state, and tests that writing those of another there gives that other state."""
    original = generator.get_state()
    try:
        generator.set_state(first)
        found = [Memory.find(owner, contents) for owner, contents in generator.parts(first)]
        memories = [memory for memory in found if memory]
        if len(memories) < len(found):
            return None
        trial = PrivateState()
        _add(trial, generator, memories, second)
        trial.swap()
        return memories if generator.parts(generator.get_state()) == generator.parts(second) else None
    except (AttributeError, LookupError, TypeError, struct.error):
        # The state has another form, as it has where numpy has been given another bit generator.
        return None
    finally:
        generator.set_state(original)


def _python_generator() -> Any:
    return random.getstate.__self__  # type: ignore[attr-defined]


def _python_parts(state: Any) -> list[tuple[object, bytes]]:
    *words, position = state[1]
    return [(_python_generator(), _PYTHON_WORDS.pack(position, *words))]


def _numpy_generator() -> Any:
    return sys.modules["numpy.random.mtrand"]._rand


def _numpy_parts(state: Any) -> list[tuple[object, bytes]]:
    words = _NUMPY_WORDS.pack(*state["state"]["key"].tolist(), state["state"]["pos"])
    normal = _NUMPY_NORMAL.pack(state["has_gauss"], state["gauss"])
    return [(numpy_bit_generator(), words), (_numpy_generator(), normal)]
