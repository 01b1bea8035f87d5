"""A tank and those who draw from it. The broker calls these models, over a stream."""

from dataclasses import dataclass

from devsbridge import Atomic, Bag


@dataclass
class Demand(Atomic):
    """Changes between 2 and 1 litres a second, every 7 s."""

    outflow: int = 2

    outputs = {"outflow": int}

    def time_advance(self) -> float:
        return 7

    def output(self):
        yield "outflow", self.outflow

    def internal(self) -> None:
        self.outflow = 3 - self.outflow


@dataclass
class Tank(Atomic):
    """Reports its level once a second."""

    level: int = 10
    inflow: int = 0
    outflow: int = 1
    left: float = 1

    inputs = {"inflow": int, "outflow": int}
    outputs = {"level": int}

    def time_advance(self) -> float:
        return self.left

    def output(self):
        yield "level", self.level

    def internal(self) -> None:
        self.level = max(self.level + self.inflow - self.outflow, 0)
        self.left = 1

    def external(self, elapsed: float, inputs: Bag) -> None:
        self.left -= elapsed
        self.inflow = [self.inflow, *inputs["inflow"]][-1]
        self.outflow = [self.outflow, *inputs["outflow"]][-1]
