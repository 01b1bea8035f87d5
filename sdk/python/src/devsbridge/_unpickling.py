"""Reads the models that `_pickling.py` has written, in a process of the same run."""

import functools
import importlib
import linecache
import pickle
import sys
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import TypeAlias

from devsbridge import _scope
from devsbridge._errors import ModelError

# Each name with its module and its value, and the functions whose annotations may use those names.
Names: TypeAlias = tuple[list[tuple[str, str, object]], list[FunctionType]]


def read(path: str) -> dict[str, Callable[..., object]]:
    with open(path, "rb") as file:
        version, folders, names = pickle.load(file)
        start = file.tell()
    if version != sys.version_info[:2]:
        theirs = ".".join(map(str, version))
        problem = f"the model is an object of Python {theirs}, which the engine in {sys.executable} cannot load"
        raise ModelError(f"{problem}; install the engine where the run is started", invalid_field="engine")
    missing = [folder for folder in folders if folder not in sys.path]
    sys.path[:0] = missing
    # The domains of one process share the models, and so the modules that those import.
    _scope.current.library_folders.update(missing)
    return _models(path, start, tuple(names))


@functools.cache
def _models(path: str, start: int, names: tuple[str, ...]) -> dict[str, Callable[..., object]]:
    with open(path, "rb") as file:
        file.seek(start)
        unpickler = pickle.Unpickler(file)
        models = {name: unpickler.load() for name in names}
        for defined in iter(unpickler.load, None):
            _define(defined)
        for source, lines in unpickler.load().items():
            # With no time, Python keeps these lines even though it finds no such file.
            linecache.cache[source] = (sum(map(len, lines)), None, lines, source)
    return models


def _define(names: Names) -> None:
    """Lets a class be found by its name, as a value's `$class`, an annotation and a snapshot need."""
    members, functions = names
    for module, name, value in members:
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, value)
        for function in functions:
            if function.__globals__.get("__name__") == module:
                function.__globals__.setdefault(name, value)


def member(module: str, name: str) -> object:
    return getattr(importlib.import_module(module), name)
