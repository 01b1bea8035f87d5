"""Models whose every later output depends on each input, its time and its place in the bag.

The test holds them up through files in the folder `control`. That changes when they compute, and never what.
"""

import ctypes
import os
import random
import time
import zlib
from dataclasses import dataclass
from pathlib import Path

from xdevs import models as xdevs

from devsbridge import Atomic

# Not the model's state: it says whether this process has made a transition.
_LIFE = {"is_new": True}


def fold(digest, *what):
    return zlib.crc32(repr((digest, what)).encode()) % 1_000_003


def wait_while(condition):
    while condition():
        time.sleep(0.01)


@dataclass
class Pacer(Atomic):
    """Ticks once a second, but not past the time in `control/gate`. So a run cannot end before its fault has come."""

    control: str
    snapshots: bool = True
    now: int = 0

    outputs = {"out": int}

    def time_advance(self):
        return 1

    def output(self):
        yield "out", self.now

    def internal(self):
        self.now += 1
        # Keeps its batches short, so that few ticks are still unsent when it stops at the gate.
        time.sleep(0.002)
        wait_while(lambda: self.now >= float(Path(self.control, "gate").read_text()))


@dataclass
class Mixer(Atomic):
    """Sends its digest at uneven times, and at once after one input in three, which gives ties and microsteps."""

    control: str
    pause: float = 0
    digest: int = 0
    steps: int = 0
    left: float = 1

    inputs, outputs = {"in": object}, {"out": int}

    def start(self, setup):
        self.name = setup.name

    def time_advance(self):
        return self.left

    def output(self):
        yield "out", self.digest

    def internal(self):
        self.step(random.random())
        self.left = (0.5, 1, 1.25)[self.digest % 3]

    def external(self, elapsed, inputs):
        self.step(elapsed, inputs["in"])
        self.left = self.left - elapsed if self.digest % 3 else 0

    def step(self, *what):
        if _LIFE.pop("is_new", False):
            with Path(self.control, f"{self.name}.first-steps").open("a") as file:
                print(self.steps, file=file)
        trap = Path(self.control, f"{self.name}.trap-{self.steps}")
        if trap.exists():
            trap.write_text("sprung")
            wait_while(trap.exists)
        time.sleep(self.pause)
        self.digest, self.steps = fold(self.digest, *what), self.steps + 1


class Fickle(Mixer):
    def output(self):
        yield "out", os.getpid()


class Slow(Mixer):
    def step(self, *what):
        if self.steps == 10:
            # Unlike time.sleep this keeps the interpreter's lock, as a long call into C may.
            ctypes.PyDLL(None).sleep(6)
        super().step(*what)


class Bulky(Mixer):
    outputs = {"out": str}

    def output(self):
        yield "out", random.randbytes(100_000).hex()


class Cell(xdevs.Atomic):
    def __init__(self, name, period):
        super().__init__(name)
        self.period, self.digest = period, 0
        self.i, self.o = xdevs.Port(int, "in"), xdevs.Port(int, "out")
        self.add_in_port(self.i)
        self.add_out_port(self.o)

    def initialize(self):
        self.hold_in("on", self.period)

    def exit(self):
        print(self.name, "ends with", self.digest)

    def lambdaf(self):
        self.o.add(self.digest)

    def deltint(self):
        if not self.digest:
            print(self.name, "starts afresh")
        self.digest = fold(self.digest, random.random())
        self.hold_in("on", self.period)

    def deltext(self, e):
        self.digest = fold(self.digest, e, list(self.i.values))
        self.continuef(e)


class Pair(xdevs.Coupled):
    def __init__(self):
        super().__init__("pair")
        first, second = Cell("first", 0.75), Cell("second", 1.5)
        self.add_component(first)
        self.add_component(second)
        self.add_in_port(xdevs.Port(int, "in"))
        self.add_out_port(xdevs.Port(int, "out"))
        self.add_coupling(self.input["in"], first.i)
        self.add_coupling(first.o, second.i)
        self.add_coupling(second.o, self.output["out"])
