"""Lets a model import its own `queue.py`, while every library still gets the standard module of that name.

Python has one table of modules, and the SDK has filled much of it before a model is loaded. So a model's file whose
name is taken is loaded under an alias, such as `queue_`, and an import in the model's own code is led to that alias.
"""

import builtins
import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import FrozenImporter, ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from devsbridge import _scope

# Python has these before it reads a script, so no sibling of a script takes their place.
_STARTUP_MODULES = frozenset(
    {"abc", "codecs", "encodings", "genericpath", "io", "os", "posixpath", "site", "stat", *sys.builtin_module_names}
)

_python_import = builtins.__import__
_python_import_module = importlib.import_module


def protect_standard_modules() -> None:
    """From now on a library gets the standard module that it asks for, whatever files the model's folders have."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)


def add_folder(folder: str, *, is_fallback: bool = False) -> None:
    """Lets the model import from `folder`. Unless it is a fallback, its files go before other modules of their name."""
    protect_standard_modules()
    scope = _scope.current
    scope.before_folder(folder)
    if not scope.libraries:
        scope.libraries.update(name.partition(".")[0] for name in list(sys.modules))
        builtins.__import__ = _import
        importlib.import_module = _import_module
    if folder not in sys.path:
        sys.path.insert(0, folder)
        if is_fallback:
            scope.fallback_folders.add(folder)


@contextmanager
def restoring_imports() -> Iterator[None]:
    """Gives the caller of a run in its own process Python's import system back, as it was."""
    had_finder, python_import, import_module = _Finder in sys.meta_path, builtins.__import__, importlib.import_module
    try:
        yield
    finally:
        builtins.__import__, importlib.import_module = python_import, import_module
        if not had_finder and _Finder in sys.meta_path:
            sys.meta_path.remove(_Finder)


def model_folders() -> list[str]:
    """The folders on `sys.path` that are the model's."""
    return [folder for folder in map(os.path.abspath, sys.path) if folder not in _scope.current.library_folders]


def loaded_name(name: str, folder: str | None = None) -> str:
    """The name in `sys.modules` of what the model imports as `name`, or of the module of that name in `folder`."""
    package, dot, rest = name.partition(".")
    alias = _alias_in(package, [folder]) if folder else _alias(package)
    return alias + dot + rest


def written_name(name: str) -> str:
    """The reverse of `loaded_name`."""
    package, dot, rest = name.partition(".")
    return package.rstrip("_") + dot + rest if package in _scope.current.alias_files else name


def _alias(name: str) -> str:
    """As in Python, the first import of a name settles what it means."""
    scope = _scope.current
    if name not in scope.loaded_names:
        folders = [folder for folder in sys.path if folder not in scope.fallback_folders]
        scope.loaded_names[name] = _alias_in(name, folders)
    return scope.loaded_names[name]


def _alias_in(name: str, folders: list[str]) -> str:
    is_taken = name in sys.stdlib_module_names or name in _scope.current.libraries
    is_reserved = name in _STARTUP_MODULES or name.startswith(("__", "devsbridge"))
    if not is_taken or is_reserved or FrozenImporter.find_spec(name):
        return name
    spec = PathFinder.find_spec(name, folders)
    file = spec.origin if spec else None
    if spec is None or file is None or not file.endswith(".py") or not is_in_model_folder(file):
        return name
    if getattr(sys.modules.get(name), "__file__", None) == file:
        return name
    if name not in sys.stdlib_module_names and _is_copy_of_loaded_package(spec):
        return name
    alias = name + "_"
    while PathFinder.find_spec(alias) or _scope.current.alias_files.setdefault(alias, file) != file:
        alias += "_"
    return alias


def _is_copy_of_loaded_package(spec: ModuleSpec) -> bool:
    """A copy of the engine beside the model must not give it other classes than the adapter has."""
    files = [file for folder in spec.submodule_search_locations or () for file in os.listdir(folder)]
    return any(f"{spec.name}.{file.removesuffix('.py')}" in sys.modules for file in files if file.endswith(".py"))


def is_in_model_folder(file: str) -> bool:
    """The nearest folder on `sys.path` decides, since a virtual environment may lie in the model's folder."""
    scope = _scope.current
    if file not in scope.is_model_file:
        searched = set(map(os.path.abspath, sys.path))
        folder = os.path.dirname(os.path.abspath(file))
        while folder not in searched and folder != os.path.dirname(folder):
            folder = os.path.dirname(folder)
        scope.is_model_file[file] = folder in searched and folder not in scope.library_folders
    return scope.is_model_file[file]


def _is_models_own(importer: Mapping[str, Any]) -> bool:
    file = importer.get("__file__")
    package = str(importer.get("__name__")).partition(".")[0]
    return package not in _scope.current.libraries and isinstance(file, str) and is_in_model_folder(file)


def _name_for(name: str, importer: Mapping[str, Any]) -> str:
    """What `name` means in the module whose globals are `importer`."""
    if not _is_models_own(importer):
        return name
    loaded = loaded_name(name)
    # A file `random.py` that imports `random` does not mean itself.
    is_own_name = loaded.partition(".")[0] == importer.get("__name__") and "__path__" not in importer
    return name if is_own_name else loaded


def _import(
    name: str,
    globals: Mapping[str, Any] | None = None,
    locals: Mapping[str, Any] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    # C code imports with the globals of whichever module called it, and is known by its empty list.
    is_from_c = globals is not None and fromlist is not None and not fromlist
    if level == 0 and not is_from_c:
        name = _name_for(name, sys._getframe(1).f_globals if globals is None else globals)
        if name not in sys.modules and _is_models_own(globals or {}):
            do_import = functools.partial(_python_import, name, globals, locals, fromlist or (), level)
            return _scope.current.import_library(name, do_import)
    return _python_import(name, globals, locals, fromlist or (), level)


def _import_module(name: str, package: str | None = None) -> ModuleType:
    if not name.startswith("."):
        name = _name_for(name, sys._getframe(1).f_globals)
    return _python_import_module(name, package)


class _Finder:
    """Finds the aliases, and finds the standard modules without looking in the model's folders."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if path is not None:
            return None
        if name in sys.stdlib_module_names:
            folders = [folder for folder in sys.path if os.path.abspath(folder) in _scope.current.library_folders]
            return PathFinder.find_spec(name, folders)
        # A snapshot can name an alias that this process has not imported yet.
        alias_files = _scope.current.alias_files
        if name in alias_files or (name.endswith("_") and _alias(name.rstrip("_")) == name):
            return importlib.util.spec_from_file_location(name, alias_files[name])
        return None
