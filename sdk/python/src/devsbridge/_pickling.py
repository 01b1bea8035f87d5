"""Writes models for another process of this user on this machine. `_unpickling.py` reads them.

cloudpickle writes the code of what cannot be imported, such as a class from a notebook. This module adds what makes
such code behave as it does here: its source lines, its name in its module, and the names in its annotations.
"""

import dataclasses
import inspect
import linecache
import marshal
import os
import pickle
import random
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any

import cloudpickle

from devsbridge import _unpickling
from devsbridge._run_errors import InputError

# cloudpickle has one list, for the whole process, of the modules whose code it writes.
_REGISTRY = threading.Lock()


def write(models: Mapping[str, Callable[..., object]], file: IO[bytes]) -> None:
    pickle.dump((sys.version_info[:2], list(map(os.path.abspath, sys.path)), list(models)), file)
    with _writing_code_of(models) as modules:
        pickler = _Pickler(file, modules)
        for name, model in models.items():
            try:
                pickler.dump(model)
            except Exception as error:
                advice = "have the model make that itself, or run with `in_process=True`"
                raise InputError(
                    f"`{name}` uses something that cannot go to another process: {error}; {advice}"
                ) from error
        # A class in an annotation can lead to further ones.
        while names := pickler.take_names():
            pickler.dump(names)
        pickler.dump(None)
        pickler.dump(pickler.sources)


@contextmanager
def _writing_code_of(models: Mapping[str, Callable[..., object]]) -> Iterator[set[str]]:
    """Has cloudpickle write the code of the models' modules that no other process could import, and names those."""
    names = {getattr(getattr(model, "func", model), "__module__", "") for model in models.values()}
    modules = [sys.modules[name] for name in names - {"__main__"} if name in sys.modules and not _can_import(name)]
    with _REGISTRY, ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield {"__main__", *cloudpickle.list_registry_pickle_by_value()}


def _can_import(module: str) -> bool:
    package = module.partition(".")[0]
    return any(finder.find_spec(package, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`modules` names those whose code is written."""

    def __init__(self, file: IO[bytes], modules: set[str]) -> None:
        super().__init__(file)
        self.sources: dict[str, list[str]] = {}
        self._modules = modules
        self._singletons = _singletons()
        self._names: set[tuple[str, str]] = set()
        self._written_names: set[tuple[str, str]] = set()
        self._functions: list[FunctionType] = []

    def reducer_override(self, item: Any) -> Any:
        if id(item) in self._singletons:
            return _unpickling.member, self._singletons[id(item)]
        if isinstance(item, CodeType):
            self.sources[item.co_filename] = linecache.getlines(item.co_filename)
            # cloudpickle would leave out the name of the file.
            return marshal.loads, (marshal.dumps(item),)
        if isinstance(item, (type, FunctionType)) and item.__module__ in self._modules:
            self._note(item)
        return super().reducer_override(item)

    def _note(self, item: type | FunctionType) -> None:
        module = item.__module__
        namespace = vars(sys.modules[module])
        if namespace.get(item.__qualname__) is item:
            self._names.add((module, item.__qualname__))
        for word in re.findall(r"\w+", " ".join(_quoted_annotations(item))):
            if _is_for_annotations(namespace.get(word)):
                self._names.add((module, word))
        if isinstance(item, FunctionType):
            self._functions.append(item)

    def take_names(self) -> _unpickling.Names | None:
        """The names in the modules that have been met since the last call, and the functions that may need them."""
        new = sorted(self._names - self._written_names)
        if not new:
            return None
        self._written_names.update(new)
        return [(module, name, vars(sys.modules[module])[name]) for module, name in new], self._functions.copy()


def _singletons() -> dict[int, tuple[str, str]]:
    """By id: the module and the name of each object of which a copy would not do.

    After `from random import uniform`, a model has a method of the global generator, which each domain seeds.
    """
    names = [(random.__name__, "_inst"), (dataclasses.__name__, "MISSING"), ("numpy.random.mtrand", "_rand")]
    return {id(_unpickling.member(*name)): name for name in names if name[0] in sys.modules}


def _quoted_annotations(item: type | FunctionType) -> Iterator[str]:
    try:
        annotations = inspect.get_annotations(item)
    except NameError:
        return
    for annotation in annotations.values():
        yield from [annotation] if isinstance(annotation, str) else re.findall(r"'(.*?)'", repr(annotation))


def _is_for_annotations(value: object) -> bool:
    return isinstance(value, (type, ModuleType)) or type(value).__module__ in ("typing", "types")
