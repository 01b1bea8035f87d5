"""What this package itself remembers about the domain whose code is running.

A process that runs one domain has one scope. In a group each domain has its own, which is `current` during its turns.
"""

import os
import sys
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from devsbridge._logs import Log


class Scope:
    def __init__(self) -> None:
        self.log: Log | None = None
        """Where a domain in a group prints."""
        self.library_folders = set(map(os.path.abspath, sys.path))
        """What is added to `sys.path` after this, by the loader or by the model itself, is a folder of the model's."""
        self.libraries: set[str] = set()
        """The packages that were loaded before the model. They are libraries, even where they lie in its folder."""
        self.fallback_folders: set[str] = set()
        """Folders on `sys.path` whose files never take the place of another module."""
        self.alias_files: dict[str, str] = {}
        """The file of each alias under which a model's module is loaded."""
        self.loaded_names: dict[str, str] = {}
        """What each package that the model has imported is called in `sys.modules`."""
        self.is_model_file: dict[str, bool] = {}
        self.classes: dict[str, type] = {}
        """The classes that values have named."""

    @property
    def name(self) -> str:
        """The domain's name, or nothing if that is not known."""
        return os.environ.get("DEVSBRIDGE_DOMAIN", "")

    # A domain that is alone in its process has nothing to do at these points.

    def before_folder(self, folder: str) -> None:
        """The model is about to be given a folder to import from."""

    def before_package(self, package: str) -> None:
        """The package that holds the model is about to be imported."""

    def before_call(self, factory: object) -> None:
        """The class or function that makes the model is about to be called."""

    def import_library(self, name: str, do_import: Callable[[], ModuleType]) -> ModuleType:
        """Imports a module that is not loaded yet, for the model's own code."""
        return do_import()


current = Scope()
