"""Two atomic DEVS models: customers who order, and a kitchen that cooks one order at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from devsbridge import Atomic, Bag


@dataclass
class Customers(Atomic):
    """Sends 1, 2, 3, ... once a period."""

    period: float
    number: int = 1

    outputs = {"order": int}

    def time_advance(self) -> float:
        """Seconds until the model's next event of its own."""
        return self.period

    def output(self) -> Iterator[tuple[str, int]]:
        """What it sends at that event."""
        yield "order", self.number

    def internal(self) -> None:
        """How its state then changes."""
        self.number += 1


@dataclass
class Kitchen(Atomic):
    """Queues the orders, and sends each on when it is cooked."""

    cooking_time: float
    queue: list[int] = field(default_factory=list)
    time_left: float = math.inf

    inputs = {"order": int}
    outputs = {"ready": int}

    def time_advance(self) -> float:
        """Infinity while there is nothing to cook."""
        return self.time_left

    def output(self) -> Iterator[tuple[str, int]]:
        """The order that is done."""
        yield "ready", self.queue[0]

    def internal(self) -> None:
        """Goes on to the next order."""
        self.queue.pop(0)
        self.time_left = self.cooking_time if self.queue else math.inf

    def external(self, elapsed: float, inputs: Bag) -> None:
        """Orders have come, `elapsed` seconds after the last transition."""
        self.time_left = self.time_left - elapsed if self.queue else self.cooking_time
        self.queue += inputs["order"]
