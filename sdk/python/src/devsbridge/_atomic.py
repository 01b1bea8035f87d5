"""Atomic models written directly, with no engine behind them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from types import FunctionType
from typing import Any

from devsbridge._engine import Bag, Interface, Setup
from devsbridge._errors import ModelError
from devsbridge._native import AtomicSimulator
from devsbridge._time import seconds

# How much of a method's name must match that of a function of the formalism, for it to count as a slip.
_LIKENESS = 0.87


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
        from devsbridge._state import StateCopy  # Most runs take no snapshot.

        return StateCopy(self)

    def restore(self, snapshot: Any) -> None:
        """Goes back to a snapshot, which may be used again and so must stay as it is."""
        from devsbridge._state import StateCopy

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
            for meant in _likely_meant(name, missing):
                raise ModelError(
                    f"{type(model).__name__} has a method `{name}` and no `{meant}`; is it meant for that? "
                    f"If not, add a `{meant}` that does what it should"
                )


def _likely_meant(name: str, functions: list[str]) -> list[str]:
    def most_likeness(function: str) -> float:
        return 2 * sum(letter in name for letter in function) / (len(name) + len(function))

    if all(most_likeness(function) < _LIKENESS for function in functions):
        return []
    import difflib  # It is slow to import, and few names come this far.

    return difflib.get_close_matches(name, functions, n=1, cutoff=_LIKENESS)


class AtomicEngine(Interface):
    """What an `Engine` does outside its steps, for one `Atomic`. The extension module's `simulator` takes the steps."""

    tick = None

    def __init__(self, model: Atomic, setup: Setup) -> None:
        _refuse_misspelt_functions(model)
        self.inputs, self.outputs = model.inputs, model.outputs
        self.lookahead, self.preview = model.lookahead, model.preview
        self.simulator = AtomicSimulator(setup.resolution)
        self._model = model

    def start(self, setup: Setup) -> None:
        self._model.start(setup)
        self.simulator.schedule(self._model, 0.0)

    def finish(self) -> None:
        self._model.finish()

    def snapshot(self) -> tuple[Any, float, float]:
        if self._model.snapshots is False:
            raise ModelError(f"{type(self._model).__name__} sets `snapshots = False`")
        return self._model.snapshot(), self.simulator.last, self.simulator.next

    def restore(self, snapshot: tuple[Any, float, float]) -> None:
        state, self.simulator.last, self.simulator.next = snapshot
        self._model.restore(state)

    def anchors(self) -> Iterable[object]:
        return (self._model,)


def checked_advance(advance: Any) -> float:
    """For the simulator, where a time advance is anything but an int or a float of 0 or more."""
    if not hasattr(advance, "__float__"):
        raise ModelError(f"the time advance is {advance!r}; it must be a number, or math.inf while passive")
    if not float(advance) >= 0:
        raise ModelError(f"the time advance is {seconds(float(advance))}; it must be 0 or more")
    return float(advance)
