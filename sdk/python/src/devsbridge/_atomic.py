"""Atomic models written directly, with no engine behind them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from difflib import get_close_matches
from types import FunctionType
from typing import Any

from devsbridge._engine import Bag, Engine, Interface, Setup, Step
from devsbridge._errors import ModelError
from devsbridge._state import StateCopy
from devsbridge._time import Grid, seconds


class Atomic(Interface, ABC):
    """An atomic Parallel DEVS model. Only `time_advance` must be given; the other functions do nothing by default."""

    snapshots: bool = True
    """False takes none: for a model whose steps have effects outside it, or whose state lies partly there."""

    def start(self, setup: Setup) -> None:
        """Called once before the first `time_advance`, with the run's seed among other things."""

    @abstractmethod
    def time_advance(self) -> float:
        """Seconds from the last transition to the next internal one; `math.inf` while passive."""

    def output(self) -> Iterable[tuple[str, Any]] | None:
        """Yields the (port, value) pairs to send just before an internal or confluent transition."""
        return None

    def internal(self) -> None:
        """The time advance has run out."""

    def external(self, elapsed: float, inputs: Bag) -> None:
        """Inputs have come, `elapsed` seconds after the last transition."""

    def confluent(self, inputs: Bag) -> None:
        """Both at once. By default the internal transition goes first."""
        self.internal()
        self.external(0.0, inputs)

    def finish(self) -> None:
        """Called once when the session has run to its end."""

    def snapshot(self) -> Any:
        """The state, for `restore`. By default a copy of all that the model holds."""
        return StateCopy(self)

    def restore(self, snapshot: Any) -> None:
        """Goes back to a snapshot, which may be used again and so must stay as it is."""
        if not isinstance(snapshot, StateCopy):
            raise ModelError(f"{type(self).__name__} has its own `snapshot`, but no `restore`")
        snapshot.restore()


def _refuse_misspelt_functions(model: Atomic) -> None:
    """A function that is left to do nothing, beside one of nearly its name that nothing calls, is a slip."""
    classes = [base for base in type(model).__mro__ if base not in Atomic.__mro__]
    own = {name: member for base in classes for name, member in vars(base).items()}
    functions = {name: member for name, member in own.items() if isinstance(member, FunctionType)}
    used = {name for member in functions.values() for name in member.__code__.co_names}
    missing = [name for name in ("output", "internal", "external", "confluent") if name not in own]
    for name in functions if missing else ():
        if not (name in used or name.startswith("_") or hasattr(Atomic, name)):
            for meant in get_close_matches(name, missing, n=1, cutoff=0.87):
                raise ModelError(
                    f"{type(model).__name__} has a method `{name}` and no `{meant}`; is it meant for that? "
                    f"If not, add a `{meant}` that does what it should"
                )


class AtomicEngine(Engine):
    """The simulator of one `Atomic`."""

    def __init__(self, model: Atomic) -> None:
        _refuse_misspelt_functions(model)
        self.inputs, self.outputs = model.inputs, model.outputs
        self.lookahead, self.preview = model.lookahead, model.preview
        self._model = model
        self._resolution: Grid | None = None
        self._last, self._next = 0.0, math.inf

    def start(self, setup: Setup) -> None:
        self._resolution = setup.resolution
        self._model.start(setup)
        self._schedule(0.0)

    def next_time(self) -> float:
        return self._next

    def output(self, time: float) -> Iterable[tuple[str, Any]] | None:
        return self._model.output()

    def transition(self, step: Step) -> None:
        if not step.imminent:
            self._model.external(step.time - self._last, step.inputs)
        elif step.inputs:
            self._model.confluent(step.inputs)
        else:
            self._model.internal()
        self._schedule(step.time)

    def finish(self) -> None:
        self._model.finish()

    def snapshot(self) -> tuple[Any, float, float]:
        if self._model.snapshots is False:
            raise ModelError(f"{type(self._model).__name__} sets `snapshots = False`")
        return self._model.snapshot(), self._last, self._next

    def restore(self, snapshot: tuple[Any, float, float]) -> None:
        state, self._last, self._next = snapshot
        self._model.restore(state)

    def anchors(self) -> Iterable[object]:
        return (self._model,)

    def _schedule(self, now: float) -> None:
        advance = self._model.time_advance()
        if type(advance) is not float:
            if not hasattr(advance, "__float__"):
                raise ModelError(f"the time advance is {advance!r}; it must be a number, or math.inf while passive")
            # A numpy.float32 would otherwise drag the sum down to its own precision.
            advance = float(advance)
        if not advance >= 0:
            raise ModelError(f"the time advance is {seconds(advance)}; it must be 0 or more")
        self._last, self._next = now, now + advance
        if self._resolution is not None:
            self._next = max(self._resolution.nearest(self._next), now)
