"""What the SDK needs from a simulator in order to step it, and what it hands over."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from devsbridge._errors import ModelError
from devsbridge._names import suggestion
from devsbridge._time import Grid, snap
from devsbridge._time_text import Time


@dataclass(frozen=True, kw_only=True)
class Setup:
    """A domain's entry in the experiment, and the settings of the run."""

    name: str
    path: str = ""
    """The name as it would be in one flat model, with those of the sites around it: what to seed a generator with."""
    session: str = ""
    model: str = ""
    params: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """The ports that the experiment lists, for an engine that cannot list a model's own."""
    outputs: Mapping[str, Any] = field(default_factory=dict)
    resolution: Grid | None = None
    seed: int = 0
    trace: bool = False
    """Whether the user wants the outputs of inner models too; see `Step.observe`."""

    def snap(self, time: float) -> float:
        """`time` on the experiment's grid, where it has one."""
        return snap(time, self.resolution)


class Bag:
    """The inputs of one transition. Iterating gives (port, value) pairs, in the order of their senders."""

    __slots__ = ("_pairs", "_ports")

    def __init__(self, ports: Iterable[str], pairs: list[tuple[str, Any]]) -> None:
        self._ports = ports
        self._pairs = pairs

    def __getitem__(self, port: str) -> list[Any]:
        """The values on one port, which may be none."""
        if port not in self._ports:
            raise LookupError(f"the model has no input `{port}`; {suggestion(str(port), self._ports)}")
        # Before Python 3.12 a comprehension is a call, which takes twice as long as this for a small bag.
        values = []
        for name, value in self._pairs:
            if name == port:
                values.append(value)
        return values

    def __contains__(self, port: str) -> bool:
        return bool(self[port])

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __repr__(self) -> str:
        return f"Bag({self._pairs})"


class Step:
    """One transition at `time`: internal if it is `imminent`, external if it has `inputs`, confluent if both."""

    __slots__ = ("_observe", "imminent", "inputs", "time")

    def __init__(
        self, time: float, imminent: bool, inputs: Bag, observe: Callable[[str, str, object, int], None]
    ) -> None:
        self.time = time
        self.imminent = imminent
        self.inputs = inputs
        self._observe = observe

    def observe(self, model: str, port: str, value: object, rank: int = 1) -> None:
        """Adds a row to the results at this transition's tag, for an inner model. Rows are ordered by `rank`."""
        self._observe(model, port, value, rank)


class Interface:
    """A model's ports and promises, as class or instance attributes. The experiment can overrule the promises."""

    inputs: Mapping[str, Any] = MappingProxyType({})
    """The type or `Codec` of each port, by name. `object` takes any plain value."""
    outputs: Mapping[str, Any] = MappingProxyType({})
    lookahead: Time = 0.0
    """An input at time t causes no output before t + this many seconds."""
    preview: bool = False
    """The output function has no side effects, so it may be called early or more than once."""


class Engine(Interface, ABC):
    """One model in one simulator, stepped from outside one Parallel DEVS round at a time.

    The SDK keeps the microsteps and the horizon; the engine sees only times, in seconds, that never run backwards. For
    an internal event it is given the very number that `next_time` returned.
    """

    tick: Grid | None = None
    """The step of the engine's clock, where it has one."""

    def start(self, setup: Setup) -> None:
        """Initialises the model at time 0."""

    @abstractmethod
    def next_time(self) -> float:
        """The time of the next internal event, or infinity."""

    @abstractmethod
    def output(self, time: float) -> Iterable[tuple[str, Any]] | None:
        """The (port, value) pairs of the event at `time`. Called once before each imminent transition.

        With `preview` it may also be called early, again, or for an event that an input then forestalls.
        """

    @abstractmethod
    def transition(self, step: Step) -> None:
        """One internal, external or confluent transition."""

    def finish(self) -> None:
        """Called once when the session has run to its end."""

    def snapshot(self) -> Any:
        """Optional: the whole state between a transition and the next output. With it the domain can speculate."""
        raise ModelError(f"{type(self).__name__} has no `snapshot`")

    def restore(self, snapshot: Any) -> None:
        """Goes back to a snapshot from any state, even the middle of a step that failed. It may be used again."""
        raise ModelError(f"{type(self).__name__} has no `restore`")

    def anchors(self) -> Iterable[object]:
        """The objects that a new process makes for itself by loading and starting the model, always in one order.

        A snapshot that goes to such a process refers to them, and carries a copy of all else.
        """
        return (self,)
