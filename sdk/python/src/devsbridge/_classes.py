"""Names a model's classes for another process, and finds the class that a value names without trusting the value.

A value can name only a class that holds data, from a module that the receiver has loaded or from a file of the model's
own that does nothing but define things.
"""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

from devsbridge import _randomness, _scope, _siblings
from devsbridge._class_caches import cache_by_class
from devsbridge._objects import ConversionError, is_named_tuple

_OWN_PACKAGES = frozenset({"devsbridge", "google", "grpc"})
_DEFINITIONS = (ast.Import, ast.ImportFrom, ast.ClassDef, ast.Assign, ast.AnnAssign, ast.Expr, ast.Pass, ast.If)
# What a file may call as it is imported, and still count as doing nothing but define things.
_DEFINING_CALLS = frozenset(
    {"Enum", "Flag", "IntEnum", "NamedTuple", "NewType", "TypeVar", "auto", "count", "dataclass", "field", "getLogger"}
    | {"namedtuple", "dict", "float", "frozenset", "int", "list", "object", "range", "set", "tuple"}
)


class UnknownClassError(ConversionError):
    """The receiver does not have the class that a value names."""


@cache_by_class
def class_name(cls: type) -> str:
    """The name by which `find_class` finds a class: "module:Name"."""
    require_data_class(cls)
    if _member(cls.__module__, cls.__qualname__) is not cls:
        advice = "define it at the top of a file, declare it as the type, or give the port a codec"
        raise ConversionError(f"another process cannot find the class {cls.__qualname__} by its name; {advice}")
    module = _siblings.written_name(cls.__module__)
    # The experiment's folder may be a package, and has another name on a worker.
    if Path("__init__.py").is_file():
        module = module.split(f"{Path.cwd().name}.", 1)[-1]
    return f"{module}:{cls.__qualname__}"


def find_class(name: str) -> type:
    classes = _scope.current.classes
    if name not in classes:
        classes[name] = _look_for_class(name)
    return classes[name]


def _look_for_class(name: str) -> type:
    module, _, path = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *path.split("."))):
        raise ConversionError(f"{name!r} is not the name of a class")
    cls = _member(_siblings.loaded_name(module), path) or _namesake(module, path) or _from_own_file(module, path)
    if cls is None:
        advice = f"import `{module}` in the model's file, or declare the port's type"
        raise UnknownClassError(f"the value is a {path} from `{module}`, which this model has not imported; {advice}")
    require_data_class(cls)
    return cls


@cache_by_class
def require_data_class(cls: Any) -> None:
    """Refuses a class whose instances are more than their attributes, or could act by being made and dropped."""
    package = cls.__module__.partition(".")[0]
    if issubclass(cls, Enum):
        return
    is_open = cls.__new__ is object.__new__ or is_named_tuple(cls)
    if not is_open or package in sys.stdlib_module_names or package in _OWN_PACKAGES:
        raise ConversionError(f"{cls.__name__} has no JSON form of its own; give the port a codec")
    if hasattr(cls, "__del__"):
        raise ConversionError(f"{cls.__name__} has a `__del__`; declare it as the type, or give the port a codec")


def _member(module: str, path: str) -> type | None:
    """Reads the namespaces directly, since `getattr` on a module can import."""
    found: object = sys.modules.get(module)
    for name in path.split("."):
        found = getattr(found, "__dict__", {}).get(name)
        if not isinstance(found, type):
            return None
    return found if isinstance(found, type) else None


def _namesake(module: str, path: str) -> type | None:
    """One file is the module `jobs` to its siblings, and `plant.jobs` to a model outside its folder."""
    names = [name for name in list(sys.modules) if name.endswith(f".{module}") or module.endswith(f".{name}")]
    classes = {cls for name in names if (cls := _member(name, path))}
    return classes.pop() if len(classes) == 1 else None


def _from_own_file(module: str, path: str) -> type | None:
    """A model that only reads a message's attributes need not have imported its class."""
    if not _own_files(module) or not _only_defines(module, set()):
        return None
    loaded = _siblings.loaded_name(module)
    generators = _randomness.save()
    try:
        importlib.import_module(loaded)
    finally:
        # A step that is replayed does not import again, and must draw the same numbers.
        _randomness.restore(generators)
    return _member(loaded, path)


def _own_files(module: str) -> list[Path]:
    """The files in the model's folders that importing `module` runs; none if Python would find it elsewhere."""
    parts = module.split(".")
    loaded = _siblings.loaded_name(parts[0])
    if loaded in sys.stdlib_module_names:
        return []
    spec = None if loaded in sys.modules else importlib.util.find_spec(loaded)
    place = getattr(sys.modules.get(loaded), "__spec__", spec)
    roots = [place.origin, *(place.submodule_search_locations or ())] if place else []
    for folder in _siblings.model_folders():
        if not any(root and Path(root).parent == Path(folder) for root in roots):
            continue
        packages = [Path(folder, *parts[:count], "__init__.py") for count in range(1, len(parts) + 1)]
        file = Path(folder, *parts).with_suffix(".py")
        if file.is_file() or packages[-1].is_file():
            return [each for each in (*packages, file) if each.is_file()]
    return []


def _only_defines(module: str, seen: set[Path]) -> bool:
    """Whether importing `module` runs none of the model's code, in its own file or in those that it imports."""
    if _siblings.loaded_name(module) in sys.modules:
        return True
    for file in _own_files(module):
        if file in seen:
            continue
        seen.add(file)
        for node in _run_on_import(ast.parse(file.read_bytes(), file)):
            if isinstance(node, ast.stmt) and not isinstance(node, _DEFINITIONS):
                return False
            if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] not in _DEFINING_CALLS:
                return False
            if not all(_only_defines(name, seen) for name in _imported(node, module, file)):
                return False
    return True


def _run_on_import(node: ast.AST) -> Iterator[ast.AST]:
    """Everything below `node` but the bodies of functions, and what is only for `__main__`."""
    if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)):
        children: list[ast.AST] = [node.args, *node.decorator_list]
    elif isinstance(node, ast.Lambda):
        children = [node.args]
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
        children = [*node.orelse]
    else:
        yield node
        children = list(ast.iter_child_nodes(node))
    for child in children:
        yield from _run_on_import(child)


def _imported(node: ast.AST, module: str, file: Path) -> list[str]:
    """The modules that a statement in `file` may import."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    package = module.split(".")
    while package and package[-1] != file.parent.name:
        package.pop()
    base = package[: len(package) + 1 - node.level] if node.level else []
    source = ".".join([*base, node.module] if node.module else base)
    return [source, *(f"{source}.{alias.name}" for alias in node.names)] if source else []
