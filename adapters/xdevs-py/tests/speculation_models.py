"""xDEVS models that are sure to be rolled back, since a slow source holds them up."""

import random
import threading
import time
import zlib

from xdevs.models import Atomic, Coupled, Port


class Cell(Atomic):
    """Folds its inputs and a random number into its state, and sends that every `period`."""

    def __init__(self, name="cell", period=1.0):
        super().__init__(name)
        self.period, self.numbers = period, [0]
        self.i, self.o = Port(int, "i"), Port(int, "o")
        self.add_in_port(self.i)
        self.add_out_port(self.o)
        # A deep copy would leave this on the old object.
        self.mix = lambda *what: self.numbers.append(zlib.crc32(repr((self.numbers[-1], what)).encode()))

    def initialize(self):
        self.o.add(7)
        self.hold_in("on", self.period)

    def exit(self):
        print(self.name, "ends with", len(self.numbers), self.numbers[-1])

    def lambdaf(self):
        self.o.add(self.numbers[-1])

    def deltint(self):
        self.mix(random.random())
        self.hold_in("on", self.period)

    def deltext(self, e):
        self.mix(e, list(self.i.values))
        self.continuef(e)


class Straggler(Cell):
    snapshots = False

    def lambdaf(self):
        time.sleep(0.03)
        super().lambdaf()


class Locked(Cell):
    def initialize(self):
        super().initialize()
        self.lock = threading.Lock()


class SelfSaving(Locked):
    def snapshot(self):
        return len(self.numbers)

    def restore(self, length):
        del self.numbers[length:]


class Watchdog(Cell):
    """Raises with half an output on its port, unless it is fed."""

    hunger = 0

    def lambdaf(self):
        super().lambdaf()
        self.hunger += 1
        if self.hunger > 6:
            print("starving")
            raise RuntimeError("starved")

    def deltext(self, e):
        super().deltext(e)
        self.hunger = 0


class Pair(Coupled):
    def __init__(self, first="Cell"):
        super().__init__("pair")
        a, b = globals()[first]("first"), Cell("second", 1.5)
        self.add_component(a)
        self.add_component(b)
        self.add_in_port(Port(int, "i"))
        self.add_out_port(Port(int, "o"))
        for source, target in ((self.input["i"], a.i), (a.o, b.i), (b.o, self.output["o"])):
            self.add_coupling(source, target)
