"""Models that are sure to be rolled back: a slow source holds up domains that have plenty to do by themselves."""

import logging
import math
import random
import threading
import time
import weakref
import zlib

from devsbridge import Atomic, Engine, StateCopy

logging.getLogger(__name__).addHandler(logging.StreamHandler())


class Straggler(Atomic):
    """Takes its time over each output, so that its receivers have run ahead when it comes."""

    outputs = {"out": int}
    snapshots = False

    def time_advance(self):
        return 5.5

    def output(self):
        time.sleep(0.03)
        yield "out", 1


class Mixer(Atomic):
    """Folds all that happens to it into a number, steps once a second, and sends the number every fourth step."""

    inputs = {"in": int}
    outputs = {"out": int}

    def __init__(self):
        self.numbers, self.steps, self.left = [0], 0, 1.0

    def time_advance(self):
        return self.left

    def output(self):
        if self.steps % 4 == 3:
            yield "out", self.numbers[-1]

    def internal(self):
        self.steps += 1
        self.left = 1.0
        self.mix(self.steps)

    def external(self, elapsed, inputs):
        self.left -= elapsed
        self.mix(elapsed, inputs["in"])

    def mix(self, *what):
        self.numbers.append(zlib.crc32(repr((self.numbers[-1], what)).encode()))


class Gambler(Mixer):
    def start(self, setup):
        import numpy

        numpy.random.seed(setup.seed)
        self.own = (random.Random(1), numpy.random.default_rng(2))

    def mix(self, *what):
        import numpy

        super().mix(what, random.random(), numpy.random.random(), [generator.random() for generator in self.own])


class Watchdog(Mixer):
    """Raises in the middle of a step if it is not fed for `patience` steps."""

    def __init__(self, patience, phase="internal"):
        super().__init__()
        self.patience, self.phase, self.hunger = patience, phase, 0

    def output(self):
        yield from super().output() if self.phase != "output" or self.hunger < self.patience else self.starve()

    def internal(self):
        super().internal()
        if self.hunger >= self.patience:
            self.starve()
        self.hunger += 1

    def external(self, elapsed, inputs):
        super().external(elapsed, inputs)
        self.hunger = 0

    def starve(self):
        print("starving")
        self.numbers.clear()
        raise RuntimeError("starved")


class Uncopyable(Mixer):
    def __init__(self, what):
        super().__init__()
        self.what = what
        if what == "lock":
            self.thing = threading.Lock()
        self.snapshots = what != "opted out"

    def start(self, setup):
        if self.what == "file":
            self.thing = open(__file__)  # noqa: SIM115
        elif self.what == "generator":
            self.thing = (number for number in range(3))

    def internal(self):
        super().internal()
        if self.what == "later":
            self.thing = threading.Lock()
            # A step this dear makes another snapshot worth taking.
            time.sleep(0.01)


class SelfSaving(Mixer):
    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()

    def snapshot(self):
        return len(self.numbers), self.steps, self.left

    def restore(self, snapshot):
        length, self.steps, self.left = snapshot
        del self.numbers[length:]


class Hoarder(Mixer):
    """Counts its snapshots: those taken, and the most that were alive at once."""

    def __init__(self):
        super().__init__()
        self.alive, self.taken, self.most = weakref.WeakSet(), 0, 0

    def internal(self):
        super().internal()
        # Steps that cost far more than snapshots keep the snapshots frequent, even on a busy machine.
        time.sleep(0.0005)

    def snapshot(self):
        saved = Mixer()
        saved.numbers, saved.steps, saved.left = self.numbers[-1:], self.steps, self.left
        self.alive.add(saved)
        self.taken, self.most = self.taken + 1, max(self.most, len(self.alive))
        return saved

    def restore(self, snapshot):
        self.numbers, self.steps, self.left = snapshot.numbers[:], snapshot.steps, snapshot.left


class Talker(Mixer):
    def confluent(self, inputs):
        # Otherwise its first line would be that of the internal transition that it replaces.
        self.mix("both")
        super().confluent(inputs)

    def mix(self, *what):
        super().mix(*what)
        print("printed", self.numbers[-1])
        logging.getLogger(__name__).warning("logged %d", self.numbers[-1])


class FailsToStart(Mixer):
    def start(self, setup):
        raise OSError("no power")


class Calendar(Engine):
    """Sends the sum of its inputs once a second."""

    inputs = {"in": int}
    outputs = {"out": int}

    def __init__(self):
        self.due, self.total = 1, 0

    def next_time(self):
        return self.due if self.due < 40 else math.inf

    def output(self, time):
        yield "out", self.total

    def transition(self, step):
        self.due += step.imminent
        self.total += sum(step.inputs["in"])


class SavedCalendar(Calendar):
    def snapshot(self):
        return StateCopy(self)

    def restore(self, snapshot):
        snapshot.restore()
