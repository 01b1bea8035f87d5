"""Gives a domain in a group its own copy of the user's modules, and so of their globals and class attributes."""

import os
import sys
from collections.abc import Callable, Iterable
from importlib.machinery import ExtensionFileLoader
from types import ModuleType

from devsbridge import _siblings
from devsbridge._native import PrivateState
from devsbridge._scope import Scope


class OwnModules:
    """`shared` names the modules of which the group has one copy. `warn` takes a sentence on one that should be two."""

    def __init__(self, scope: Scope, state: PrivateState, shared: set[str], warn: Callable[[str], None]) -> None:
        self._scope, self._state, self._shared, self._warn = scope, state, shared, warn
        self.names: set[str] = set()
        self._folders: set[str] = set()
        # The installed packages that the domain's model is from.
        self._packages: set[str] = set()

    def add_folder(self, folder: str) -> None:
        """The caller may have the folder on its own path, and have imported from it."""
        if folder in self._folders or is_installed(folder):
            return
        self._folders.add(folder)
        if folder in self._scope.library_folders:
            self._scope.library_folders.remove(folder)
            self._scope.is_model_file.clear()
            sys.path[:] = [entry for entry in sys.path if entry != folder]
        for name in [name for name in self._shared if "." not in name and name not in sys.stdlib_module_names]:
            if any(os.path.dirname(place) == folder for place in _places(sys.modules.get(name))):
                self._hide(name)

    def add_package(self, package: str) -> None:
        if _can_be_copied(package):
            self._packages.add(package)
            self._hide(package)

    def claim(self) -> None:
        """Sorts the modules that have been imported since the last call into the domain's own and the shared ones."""
        by_package: dict[str, list[str]] = {}
        for name in sys.modules.keys() - self._shared - self.names:
            by_package.setdefault(name.partition(".")[0], []).append(name)
        for package, names in by_package.items():
            if package in self.names or (self._is_users(package) and not self._refuse_compiled(package, names)):
                self.names.update(names)
                for name in names:
                    self._state.add_absence(sys.modules, name)
            else:
                self._shared.update(names)

    def _is_users(self, package: str) -> bool:
        if package in self._shared or package in self._scope.libraries or not _can_be_copied(package):
            return False
        places = _places(sys.modules.get(package))
        return package in self._packages or any(map(_siblings.is_in_model_folder, places))

    def _hide(self, package: str) -> None:
        """Has the domain import a package afresh, of which the group has a copy already."""
        names = [name for name in self._shared if name.partition(".")[0] == package and name not in self.names]
        names = [name for name in names if name in sys.modules]
        if _can_be_copied(package) and not self._refuse_compiled(package, names):
            self._scope.libraries.discard(package)
            self.names.update(names)
            for name in names:
                self._state.add_entry(sys.modules, name, sys.modules.pop(name))

    def _refuse_compiled(self, package: str, names: Iterable[str]) -> bool:
        """Python loads compiled code once in a process, and it may keep hold of the first copy's classes."""
        loaders = (getattr(sys.modules[name], "__dict__", {}).get("__loader__") for name in names)
        is_compiled = any(isinstance(loader, ExtensionFileLoader) for loader in loaders)
        if is_compiled:
            self._warn(f"`{package}` holds compiled code, so the domains that import it share its state")
        return is_compiled


def is_installed(path: str) -> bool:
    """Whether a path lies in the standard library, or among the installed packages."""
    parts = set(path.split(os.sep))
    return path.startswith(os.path.dirname(os.__file__)) or not parts.isdisjoint(("site-packages", "dist-packages"))


def _can_be_copied(package: str) -> bool:
    """An adapter must see the same classes of its engine as the models do."""
    is_engine = package.startswith("devsbridge") or f"devsbridge_{package}" in sys.modules
    return not (is_engine or package == "__main__" or package in sys.stdlib_module_names)


def _places(module: ModuleType | None) -> list[str]:
    """The file of a module, or the folders of a package. `getattr` on a module could import."""
    namespace = getattr(module, "__dict__", {})
    places = namespace.get("__path__") or [namespace.get("__file__")]
    return [os.path.abspath(place) for place in places if isinstance(place, str)]
