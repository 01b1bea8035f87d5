"""Models that strain the memory which their process shares with the broker."""

import ctypes
import math
import random
from pathlib import Path

from devsbridge import Atomic


class Scribbler(Atomic):
    """Overwrites all of the shared memory at its third input, as a wild pointer might."""

    inputs = {"in": None}

    def __init__(self, fill):
        self.fill = fill

    def time_advance(self):
        return math.inf

    def external(self, elapsed, inputs):
        if 2 in inputs["in"]:
            [line] = [line for line in Path("/proc/self/maps").read_text().splitlines() if "memfd:devsbridge" in line]
            start, end = (int(address, 16) for address in line.split()[0].split("-"))
            size = end - start
            nonsense = random.Random(1).randbytes(size) if self.fill == "random" else bytes([self.fill]) * size
            ctypes.memmove(start, nonsense, size)


class Resizer(Atomic):
    """Answers each text with one of the next length in its list."""

    inputs = {"in": str}
    outputs = {"out": str}

    def __init__(self, lengths, starts):
        self.lengths, self.is_due, self.letter = list(lengths), starts, "a"

    def time_advance(self):
        return 1 if self.is_due and self.lengths else math.inf

    def output(self):
        yield "out", self.letter * self.lengths[0]

    def internal(self):
        self.lengths.pop(0)
        self.is_due = False

    def external(self, elapsed, inputs):
        [text] = inputs["in"]
        self.is_due, self.letter = True, chr(ord("a") + sum(text.encode()) % 26)
