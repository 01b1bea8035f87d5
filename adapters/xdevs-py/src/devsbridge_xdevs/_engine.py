"""Steps xDEVS's own simulators, one Parallel DEVS round at a time."""

import functools
import math
from collections.abc import Callable
from typing import Any

from xdevs.models import Atomic, Component, Coupled, Port
from xdevs.sim import Coordinator, SimulationClock, Simulator

from devsbridge import Engine, ModelError, Setup, Step
from devsbridge.adapters import summarise_error
from devsbridge_xdevs._ports import port_types
from devsbridge_xdevs._snapshots import Snapshot, Snapshots, structure


class XdevsEngine(Engine):
    """An atomic or coupled xDEVS model. A program that builds its own can pass this to `devsbridge.join`."""

    def __init__(self, model: Component) -> None:
        self._clock = SimulationClock(0.0)
        if isinstance(model, Coupled):
            self._root: Any = Coordinator(model, self._clock)
        elif isinstance(model, Atomic):
            self._root = Simulator(model, self._clock)
        else:
            problem = f"the model must be an xDEVS Atomic or Coupled, not {type(model).__name__}"
            raise ModelError(f"{problem}; does it need another engine?", invalid_field="model")
        self.model = model
        self.inputs, self.outputs = port_types(model.in_ports), port_types(model.out_ports)
        # Values come in as over a coupling. Port.add would refuse None, and Coordinator.inject loses outputs.
        self._feeds: dict[str, Any] = {name: Port() for name in self.inputs}
        # The ports hold the output of the next event. A second lambdaf would add it again.
        self._collected = False
        # A model may write to its ports in `initialize`, and they keep that until the first step.
        self._has_stepped = False

    def start(self, setup: Setup) -> None:
        self._setup, self._resolution = setup, setup.resolution
        self._is_traced = setup.trace and type(self._root) is Coordinator
        self._call(self._root.initialize)
        self._schedule(self._root)

    def next_time(self) -> float:
        return float(self._root.time_next)

    def output(self, time: float) -> list[tuple[str, Any]]:
        if not self._collected:
            self._clock.time = time
            try:
                self._root.lambdaf()
            except BaseException as error:
                # The run goes on after a failed preview, and must not see half an output.
                self._clear()
                self._blame(error)
                raise
            self._collected = True
        pairs = []
        for port in self.model.out_ports:
            for value in port.values:
                pairs.append((port.name, value))
        return pairs

    def transition(self, step: Step) -> None:
        root = self._root
        if self._collected and not step.imminent:
            # An input has forestalled the event that was previewed.
            self._clear()
        self._clock.time = step.time
        if self._is_traced and step.imminent:
            self._observe(root, step)
        fed = set()
        for name, value in step.inputs:
            feed = self._feeds[name]
            if name in fed:
                feed.add(value)
            else:
                fed.add(name)
                feed.clear()
                feed.add(value)
                self.model.input[name].add_to_bag(feed)
        try:
            root.deltfcn()
        except BaseException as error:
            self._blame(error)
            raise
        root.clear()
        self._collected, self._has_stepped = False, True
        self._schedule(root)

    def finish(self) -> None:
        self._call(self._root.exit)

    def snapshot(self) -> tuple[Snapshot, float, bool, bool]:
        models = self._snapshots.take(ports_are_clear=self._has_stepped and not self._collected)
        return models, self._clock.time, self._collected, self._has_stepped

    def restore(self, snapshot: tuple[Snapshot, float, bool, bool]) -> None:
        models, self._clock.time, self._collected, self._has_stepped = snapshot
        self._snapshots.restore(models)

    def anchors(self) -> list[object]:
        return structure(self._root)

    @functools.cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots(self._root)

    def _clear(self) -> None:
        self._root.clear()
        self._collected = False

    def _schedule(self, processor: Any) -> None:
        """Checks and snaps the next time of each atomic that has just moved, and makes the coordinators' times exact.

        A coordinator works its time out as now + (next - now). That can be one ulp off, which gives a round in which
        nothing is imminent, or makes time run backwards.
        """
        now = self._clock.time
        # Here `isinstance` would take a tenth of a small step, since the simulators are abstract classes.
        if type(processor) is Coordinator:
            earliest = math.inf
            for children in (processor.coordinators, processor.simulators):
                for child in children:
                    if child.time_last == now:
                        self._schedule(child)
                    if child.time_next < earliest:
                        earliest = child.time_next
            processor.time_next = earliest
        elif processor.time_next >= now:
            time = float(processor.time_next)
            processor.time_next = time if self._resolution is None else max(self._resolution.nearest(time), now)
        else:
            advance = "NaN" if math.isnan(processor.time_next) else f"{processor.time_next - now:g}"
            raise ModelError(f"the time advance of `{self._path(processor.model)}` is {advance}; it must be 0 or more")

    def _observe(self, coordinator: Coordinator, step: Step) -> None:
        for child in coordinator.processors:
            if child.time_next != step.time:
                continue
            if isinstance(child, Coordinator):
                self._observe(child, step)
                continue
            for port in child.model.used_out_ports:
                path = self._path(child.model)
                for value in port.values:
                    step.observe(path, port.name, value)

    def _call(self, phase: Callable[[], object]) -> None:
        try:
            phase()
        except BaseException as error:
            self._blame(error)
            raise

    def _blame(self, error: BaseException) -> None:
        """Raises an error that names the atomic which raised `error`, if one did, and starts at that one's code."""
        entry = error.__traceback__
        while entry and not isinstance(entry.tb_frame.f_locals.get("self"), Simulator):
            entry = entry.tb_next
        if entry and isinstance(error, (Exception, SystemExit)):
            culprit = self._path(entry.tb_frame.f_locals["self"].model)
            message = f"{summarise_error(error)} (in `{culprit}`)"
            raise ModelError(message) from error.with_traceback(entry.tb_next or entry)

    def _path(self, component: Component) -> str:
        names = []
        while component is not self.model and component.parent is not None:
            names.append(str(component.name))
            component = component.parent
        return ".".join([self._setup.name, *reversed(names)])
