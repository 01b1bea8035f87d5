"""The global random generators, which count as part of a model's state."""

import importlib
import random
import sys
from typing import Any

State = tuple[Any, Any]


def save() -> State:
    """numpy is not a dependency, and a model that draws from it has imported it."""
    numpy_random = sys.modules.get("numpy.random")
    return random.getstate(), numpy_random and numpy_random.get_state(legacy=False)


def restore(state: State) -> None:
    python_random, numpy_random = state
    random.setstate(python_random)
    if numpy_random:
        importlib.import_module("numpy.random").set_state(numpy_random)
