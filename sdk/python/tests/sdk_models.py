"""Small models for the tests."""

import math
from dataclasses import dataclass
from typing import Any

from devsbridge import Atomic


@dataclass
class Ticker(Atomic):
    period: float = 1
    count: int = 0

    inputs = {"stop": object}
    outputs = {"tick": int}

    def time_advance(self):
        return self.period

    def output(self):
        yield "tick", self.count

    def internal(self):
        self.count += 1

    def external(self, elapsed, inputs):
        self.period = math.inf


class Source(Atomic):
    """Sends its values at time 1."""

    def __init__(self, values, port_type: Any = object):
        self.outputs = {"out": port_type}
        self.values, self.sigma = values, 1

    def time_advance(self):
        return self.sigma

    def output(self):
        return [("out", value) for value in self.values]

    def internal(self):
        self.sigma = math.inf


class Sink(Atomic):
    def __init__(self, port_type: Any = object):
        self.inputs = {"in": port_type}
        self.values, self.elapsed = [], []

    def time_advance(self):
        return math.inf

    def external(self, elapsed, inputs):
        self.values += inputs["in"]
        self.elapsed.append(elapsed)


@dataclass
class Relay(Atomic):
    """Holds a number for `delay`, and passes the next one on."""

    delay: float = 1
    number: int | None = None

    inputs = {"in": int}
    outputs = {"out": int}

    def time_advance(self):
        return math.inf if self.number is None else self.delay

    def output(self):
        yield "out", self.number + 1

    def internal(self):
        self.number = None

    def external(self, elapsed, inputs):
        self.number = inputs["in"][-1]
