"""Finds what "file.py:Name" or "package.module:Name" refers to.

Paths are strings here and in `_siblings`, since importing `pathlib` would take a tenth of a domain's start.
"""

import ast
import codecs
import importlib
import importlib.util
import linecache
import os
import sys
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from types import ModuleType
from typing import Any

from devsbridge import _scope, _siblings
from devsbridge._engine import Setup
from devsbridge._errors import ModelError
from devsbridge._names import nearest, suggestion
from devsbridge._params import instantiate

# Stands in place of a file for a model that `Experiment.run` was given as an object.
GIVEN = "<given>"


def load_model(setup: Setup, *, conformance: str | None = None) -> Any:
    """Imports what `setup.model` names and calls it with `setup.params` as keyword arguments.

    An object that cannot be called is taken for the model itself. `conformance` names the module in which an adapter
    keeps its models for `devsbridge conform`: "conformance:NAME" is then NAME in that module.
    """
    location, _, name = setup.model.rpartition(":")
    target = find(f"{conformance}:{name}" if conformance and location == "conformance" else setup.model, "model")
    return instantiate(target, setup.params, ready=not callable(target))


def find(reference: str, field: str) -> Any:
    """The object named. A reference that leads nowhere is blamed on `field` of the experiment."""
    location, _, path = reference.rpartition(":")
    if not location or not path:
        problem = f'expected "file.py:Name" or "package.module:Name", not "{reference}"'
        raise ModelError(problem, invalid_field=field)
    if location == GIVEN:
        from devsbridge import _given_models

        return _given_models.find(path)
    is_file = location.endswith(".py") or "/" in location or os.sep in location
    found: Any = _import_file(location, field) if is_file else _import_module(location, field)
    for name in path.split("."):
        if not hasattr(found, name):
            public = {key: getattr(found, key, None) for key in dir(found) if not key.startswith("_")}
            own = [key for key, value in public.items() if getattr(value, "__module__", None) == _name(found)]
            hint = suggestion(name, public if nearest(name, public) else own)
            raise ModelError(f"`{location}` has no `{name}`; {hint}", invalid_field=field)
        found = getattr(found, name)
    return found


def _name(owner: object) -> str:
    return getattr(owner, "__name__", "")


def _import_module(name: str, field: str) -> ModuleType:
    if not all(name.split(".")):
        raise ModelError(f"`{name}` is not the name of a module", invalid_field=field)
    _siblings.add_folder(os.getcwd())
    _scope.current.before_package(name.partition(".")[0])
    name = _siblings.loaded_name(name)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not error.name or not f"{name}.".startswith(f"{error.name}."):
            raise
        import pkgutil  # Only a failing run needs it.

        parent, dot, leaf = error.name.rpartition(".")
        folders = getattr(sys.modules.get(parent), "__path__", []) if parent else None
        known = (module.name for module in pkgutil.iter_modules(folders))
        hint = _did_you_mean(_siblings.written_name(parent) + dot, leaf, known)
        missing = _siblings.written_name(error.name)
        raise ModelError(f"there is no module `{missing}` in {sys.executable}{hint}", invalid_field=field) from None


def _import_file(location: str, field: str) -> ModuleType:
    path = os.path.realpath(location)
    try:
        with open(path, "rb") as file:
            source = _decode(file.read())
    except FileNotFoundError:
        folder, missing = os.path.split(path)
        others = [other for other in (os.listdir(folder) if os.path.isdir(folder) else ()) if other.endswith(".py")]
        hint = _did_you_mean(location.removesuffix(missing), missing, others)
        raise ModelError(f"there is no file `{location}` in {os.getcwd()}{hint}", invalid_field=field) from None
    except (OSError, SyntaxError, UnicodeError) as error:
        raise ModelError(f"cannot read `{location}`: {error}", invalid_field=field) from None
    name = _prepare_import(path, source)
    # It goes under the name by which its siblings would import it, so that all see the same classes.
    while name in sys.modules:
        if getattr(sys.modules[name], "__file__", None) == path:
            return sys.modules[name]
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path, loader=SourceFileLoader(name, path))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Python would read the file again for a traceback, and cannot where it is in UTF-16.
    linecache.cache[path] = (len(source), None, [f"{line}\n" for line in source.split("\n")], path)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _prepare_import(path: str, source: str) -> str:
    """Lets a file import its siblings and the package that it lies in, if any. Returns its name as a module."""
    folder, file = os.path.split(path)
    root = folder
    packages: list[str] = []
    while os.path.isfile(os.path.join(root, "__init__.py")) and os.path.basename(root).isidentifier():
        root, package = os.path.split(root)
        packages.insert(0, package)
    is_script = not packages or not _imports_package(ast.parse(source, path), packages[0])
    _siblings.add_folder(folder, is_fallback=not is_script)
    _siblings.add_folder(root, is_fallback=is_script)
    stem = os.path.splitext(file)[0]
    name = _siblings.loaded_name(".".join([*packages, stem.replace(".", "_")]), root)
    if packages:
        importlib.import_module(name.rpartition(".")[0])
    return name


def _imports_package(tree: ast.Module, package: str) -> bool:
    """Such a file is run by `python -m`, under which its siblings hide no other module."""
    names: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names.append(package if node.level else node.module or "")
        elif isinstance(node, ast.Import):
            names.extend(alias.name for alias in node.names)
    return any(name.partition(".")[0] == package for name in names)


def _decode(source: bytes) -> str:
    if source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return source.decode("utf-16").replace("\r\n", "\n")
    return importlib.util.decode_source(source)


def _did_you_mean(prefix: str, wrong: str, known: Iterable[str]) -> str:
    near = nearest(wrong, known)
    return f"; did you mean `{prefix}{near}`?" if near else ""
