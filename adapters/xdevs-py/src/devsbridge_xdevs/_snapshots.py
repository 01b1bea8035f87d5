"""Saves and restores the state of a tree of xDEVS simulators and their models."""

from typing import Any, NamedTuple

from xdevs.models import Atomic, Coupled, Port
from xdevs.sim import Coordinator

from devsbridge import ModelError, StateCopy


class Snapshot(NamedTuple):
    times: list[tuple[float, float]]
    copied: StateCopy
    # For each model that saves itself: what it gave, and the attributes that xDEVS keeps in it.
    own: list[tuple[Any, dict[str, Any]]]


class Snapshots:
    """Takes the snapshots of a root simulator that has been initialised."""

    def __init__(self, root: Any) -> None:
        self._processors = _processors(root)
        models = [processor.model for processor in self._processors]
        for model in models:
            if getattr(model, "snapshots", None) is False:
                raise ModelError(f"`{model.name}` sets `snapshots = False`")
        self._self_saving = [model for model in models if _saves_itself(model)]
        self._copied = [model for model in models if not _saves_itself(model)]
        self._ports = [port for model in models for port in (*model.in_ports, *model.out_ports)]
        # Most objects of a model are its wiring, which does not change, and its ports, which are empty between steps.
        self._skipped = [*self._self_saving, *(part for model in models for part in _wiring(model))]
        self._skipped_when_clear = [*self._skipped, *(port for port in self._ports if type(port) is Port)]
        self._stateful_ports = [port for port in self._ports if type(port) is not Port]

    def take(self, *, ports_are_clear: bool) -> Snapshot:
        if ports_are_clear:
            copied = StateCopy(*self._copied, *self._stateful_ports, skip=self._skipped_when_clear)
        else:
            copied = StateCopy(*self._copied, *self._ports, skip=self._skipped)
        own = [
            (model.snapshot(), {"phase": model.phase, "sigma": model.sigma} if isinstance(model, Atomic) else {})
            for model in self._self_saving
        ]
        return Snapshot([(processor.time_last, processor.time_next) for processor in self._processors], copied, own)

    def restore(self, snapshot: Snapshot) -> None:
        for port in self._ports:
            port.clear()
        snapshot.copied.restore()
        for model, (state, attributes) in zip(self._self_saving, snapshot.own, strict=True):
            model.restore(state)
            for name, value in attributes.items():
                setattr(model, name, value)
        for processor, times in zip(self._processors, snapshot.times, strict=True):
            processor.time_last, processor.time_next = times


def structure(root: Any) -> list[object]:
    """The components, their ports and the tables of those, which are fixed once the model has been initialised."""
    parts: list[object] = []
    for processor in _processors(root):
        model = processor.model
        parts += [model, model.input, model.output, model.in_ports, model.out_ports, *model.in_ports, *model.out_ports]
    return parts


def _processors(root: Any) -> list[Any]:
    processors = [root]
    for processor in processors:
        if isinstance(processor, Coordinator):
            processors.extend(processor.processors)
    return processors


def _saves_itself(model: object) -> bool:
    return callable(getattr(model, "snapshot", None)) and callable(getattr(model, "restore", None))


def _wiring(model: Any) -> list[object]:
    """A model can add and remove couplings as it runs, so the tables that hold them are state."""
    tables = (model.ic, model.eic, model.eoc) if isinstance(model, Coupled) else ()
    couplings = [coupling for table in tables for targets in table.values() for coupling in targets.values()]
    return [model.input, model.output, model.in_ports, model.out_ports, *couplings]
