"""A station of a ring on the Python SDK. Like mosaik_station.py, it holds each token to its number and its time."""

import math
from collections.abc import Iterator

from devsbridge import Atomic, Bag


class Station(Atomic):
    """Hop n carries the number n, and arrives at time n."""

    inputs = {"received": int}
    outputs = {"sent": int}

    def __init__(self, holds_token: bool) -> None:
        self.holds_token = holds_token
        self.number = 0
        self.clock = 0.0

    def time_advance(self) -> float:
        return 1.0 if self.holds_token else math.inf

    def output(self) -> Iterator[tuple[str, int]]:
        yield "sent", self.number + 1

    def internal(self) -> None:
        self.clock += 1
        self.holds_token = False

    def external(self, elapsed: float, inputs: Bag) -> None:
        self.clock += elapsed
        [self.number] = inputs["received"]
        if self.number != self.clock:
            raise ValueError(f"hop {self.number} came at {self.clock} s")
        self.holds_token = True
