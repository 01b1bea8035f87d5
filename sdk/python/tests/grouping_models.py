"""Models that use what a process shares: global generators, class counters, prints and settings."""

import decimal
import itertools
import logging
import os
import random
import sys
from dataclasses import dataclass, field
from pathlib import Path
from random import gauss

from devsbridge import Atomic, end_run

logging.basicConfig(level=logging.INFO, format="root: %(message)s")
LOG = logging.getLogger(__name__)
LOG.addHandler(logging.StreamHandler(sys.stdout))


@dataclass
class Job:
    numbers = itertools.count()
    number: int = field(default_factory=lambda: next(Job.numbers))


class Station(Atomic):
    """Sends a new job once a second, and then whatever `show` gives."""

    inputs = {"in": object}
    outputs = {"out": object}
    made = 0

    def __init__(self, setting: int = 0):
        Station.made += 1
        self.setting, self.left, self.steps = setting, 1.0, 0

    def time_advance(self):
        return self.left

    def output(self):
        yield "out", Job()
        yield "out", self.show()

    def internal(self):
        self.left = 1.0
        self.steps += 1

    def external(self, elapsed, inputs):
        self.left -= elapsed
        assert type(inputs["in"][0]) is Job

    def show(self):
        print("printed", self.steps, self.setting)
        print("to stderr", self.setting, file=sys.stderr)
        LOG.info("logged %d", self.setting)
        return [Station.made, random.random(), gauss(0, 1)]

    def finish(self):
        print("finished, with no new line", end="")


class NumpyStation(Station):
    """Imports numpy in the middle of the run."""

    def show(self):
        if self.steps < 2:
            return None
        import numpy

        if self.steps == 2:
            numpy.random.seed(self.setting)
        return [numpy.random.rand(), numpy.random.standard_normal()]


class Meddler(Station):
    """Changes the settings of its process in the middle of the run."""

    def show(self):
        if self.steps == self.setting:
            Path(f"folder{self.setting}").mkdir(exist_ok=True)
            os.chdir(f"folder{self.setting}")
            os.environ["MEDDLER"] = str(self.setting)
            decimal.getcontext().prec = 3 + self.setting
            sys.path.append(f"nowhere{self.setting}")
            logging.disable(logging.INFO)
        LOG.info("not disabled")
        added = [entry for entry in sys.path if entry.startswith("nowhere")]
        return [Path.cwd().name, os.environ.get("MEDDLER"), str(decimal.Decimal(1) / 3), added]


class Quitter(Station):
    def internal(self):
        super().internal()
        if self.steps == 3:
            end_run()


class Breaker(Station):
    def internal(self):
        super().internal()
        self.left = 1 / (3 - self.steps)


class BadFinisher(Station):
    def finish(self):
        raise OSError("no room for the report")


class Chatterbox(Station):
    def show(self):
        print("x" * 999)


class ProcessId(Station):
    def show(self):
        return os.getpid()
