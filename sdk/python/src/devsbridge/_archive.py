"""Writes a snapshot as bytes, for a later incarnation of the same domain in another process.

That incarnation loads and starts the model as this one did. What both incarnations then have, the engine's anchors and
the objects that modules and classes name, is referred to and not copied. So a `StateCopy` goes back into the new
incarnation's own model, and a sentinel is still the one that the code compares with.
"""

import importlib
import io
import pickle
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from devsbridge._errors import ModelError

_Name = int | tuple[str, ...]

# These are the same whether they are copied or not, or pickle finds them by name itself.
_PLAIN = (type(None), bool, int, float, str, bytes, type, types.BuiltinFunctionType)
_OWN_PACKAGES = frozenset({"devsbridge", "google", "grpc"})


class Archive:
    """Must be made just after the model has started."""

    def __init__(self, anchors: Iterable[object]) -> None:
        self._shared: dict[_Name, object] = dict([*_named_objects(), *enumerate(anchors)])
        self._names = {id(item): name for name, item in self._shared.items()}

    def write(self, state: object) -> bytes:
        buffer = io.BytesIO()
        _Writer(buffer, self._names).dump(state)
        return buffer.getvalue()

    def read(self, data: bytes) -> Any:
        """Runs whatever code the bytes ask for, so they must be the domain's own."""
        return _Reader(io.BytesIO(data), self._shared).load()


class _Writer(pickle.Pickler):
    def __init__(self, buffer: io.BytesIO, names: dict[int, _Name]) -> None:
        super().__init__(buffer, protocol=4)
        self._names = names
        self._arrays: dict[int, object] = {}
        self._array_type = getattr(sys.modules.get("numpy"), "ndarray", ())

    def persistent_id(self, item: Any) -> _Name | None:
        if isinstance(item, self._array_type):
            self._refuse_shared_memory(item)
        return self._names.get(id(item))

    def _refuse_shared_memory(self, array: Any) -> None:
        """Two views of one array would come back apart, and the model would go wrong in silence."""
        owner = array if array.base is None else array.base
        if self._arrays.setdefault(id(owner), array) is not array:
            raise ModelError("two of its numpy arrays share their memory")


class _Reader(pickle.Unpickler):
    def __init__(self, buffer: io.BytesIO, shared: dict[_Name, object]) -> None:
        super().__init__(buffer)
        self._shared = dict(shared)
        self._modules = {name[0] for name in shared if isinstance(name, tuple)}

    def persistent_load(self, name: _Name) -> object:
        if name not in self._shared and isinstance(name, tuple) and name[0] not in self._modules:
            self._add_module(name[0])
        if name not in self._shared:
            raise ModelError(f"the snapshot refers to {name}, which the model has not made this time")
        return self._shared[name]

    def _add_module(self, module: str) -> None:
        """The writer's process may have had more libraries: those of the other domains of its group, say."""
        self._modules.add(module)
        with suppress(ImportError):
            self._shared.update(_named_in(module, importlib.import_module(module)))


def _named_objects() -> Iterator[tuple[_Name, object]]:
    for module_name, module in sorted(sys.modules.copy().items()):
        package = module_name.partition(".")[0]
        is_standard = package in sys.stdlib_module_names or package in _OWN_PACKAGES
        if not is_standard and type(module) is types.ModuleType:
            yield from _named_in(module_name, module)


def _named_in(module_name: str, module: types.ModuleType) -> Iterator[tuple[_Name, object]]:
    for name, item in _members(module):
        if not issubclass(type(item), _PLAIN):
            yield (module_name, name), item
        elif isinstance(item, type) and vars(item).get("__module__") == module_name:
            members = ((key, held) for key, held in _members(item) if not issubclass(type(held), _PLAIN))
            yield from (((module_name, name, key), held) for key, held in members)


def _members(owner: object) -> list[tuple[str, object]]:
    return [(name, item) for name, item in vars(owner).copy().items() if not str(name).startswith("__")]
