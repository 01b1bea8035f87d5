"""Small models for the tests in this folder."""

import math
import os
import signal
import subprocess
import sys
import time
import zlib
from pathlib import Path

from devsbridge import Atomic


class Clock(Atomic):
    outputs = {"tick": int}

    def __init__(self, period=1.0):
        self.period, self.count = period, 0

    def time_advance(self):
        return self.period

    def output(self):
        yield "tick", self.count

    def internal(self):
        self.count += 1


class Relay(Atomic):
    """Passes its inputs on after a delay. When the number 3 comes, it has the given fault."""

    inputs = {"in": None}
    outputs = {"out": None}

    def __init__(self, delay=0.5, fault=None):
        self.delay, self.fault, self.held = delay, fault, []

    def time_advance(self):
        return self.delay if self.held else math.inf

    def output(self):
        return [("out", value) for value in self.held]

    def internal(self):
        self.held = []

    def external(self, elapsed, inputs):
        self.held += inputs["in"]
        if self.fault and 3 in inputs["in"]:
            print("about to fail")
            getattr(self, f"fault_{self.fault}")()

    def finish(self):
        if self.fault == "finish":
            raise OSError("cannot write the report")

    def fault_throw(self):
        raise ValueError("the valve is stuck \x1b[2J")

    def fault_exit(self):
        os._exit(7)

    def fault_kill(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def fault_negative(self):
        self.delay = -1

    def fault_nan(self):
        self.delay = math.nan

    def fault_finish(self):
        pass

    def fault_hang(self):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        Path("pids.new").write_text(f"{os.getpid()} {child.pid}")
        Path("pids.new").rename("pids")
        time.sleep(300)


class Printer(Atomic):
    inputs = {"text": str}

    def time_advance(self):
        return math.inf


class Mixer(Atomic):
    """Folds its elapsed time and its bag, in order, into all that it does next."""

    inputs = {"in": int}
    outputs = {"out": int}
    DELAYS = (0, 0.25, 0.5, 0.5, 1, 3, math.inf)

    def __init__(self, state):
        self.state, self.advance = state, state % 2

    def time_advance(self):
        return self.advance

    def output(self):
        return [("out", self.state + k) for k in range((self.state >> 8) % 3)]

    def internal(self):
        self.external(-1, {"in": []})

    def confluent(self, inputs):
        self.external(-2, inputs)

    def external(self, elapsed, inputs):
        self.state = zlib.crc32(repr((self.state, elapsed, inputs["in"])).encode())
        self.advance = self.DELAYS[self.state % len(self.DELAYS)]
