"""Small xDEVS models that bring out the engine's quirks. They know nothing of devsbridge."""

import math
import sys
from fractions import Fraction
from types import SimpleNamespace

from xdevs.examples.gpt import models
from xdevs.examples.store.models.msg import NewClient
from xdevs.models import Atomic, Coupled, Port


class Script(Atomic):
    """Outputs its name after each of its delays, and prints what is called. An input restarts the delay."""

    def __init__(self, name, delays):
        super().__init__(name)
        self.delays = list(delays)
        self.add_in_port(Port(str, "in"))
        self.add_out_port(Port(str, "out"))

    def initialize(self):
        self.deltint()

    def lambdaf(self):
        self.output["out"].add(self.name)

    def deltint(self):
        self.hold_in("active", float(self.delays.pop(0)) if self.delays else math.inf)

    def deltext(self, e):
        print(self.name, "took", list(self.input["in"].values), "after", e)

    def exit(self):
        print(self.name, "exits")


class Group(Coupled):
    """Scripts behind untyped ports, `depth` levels down."""

    def __init__(self, scripts, depth=1):
        super().__init__(f"level{depth}")
        self.add_in_port(Port(name="in"))
        self.add_out_port(Port(name="out"))
        for part in [Group(scripts, depth - 1)] if depth > 1 else [Script(*script) for script in scripts.items()]:
            self.add_component(part)
            self.add_coupling(self.input["in"], part.input["in"])
            self.add_coupling(part.output["out"], self.output["out"])


class Quitter(Script):
    def deltint(self):
        sys.exit(0)


class OneClient(Script):
    def __init__(self):
        super().__init__("client", [1])
        self.output["out"].p_type = NewClient

    def lambdaf(self):
        self.output["out"].add(NewClient(0, 1))


class Halver(Script):
    """Sends half of each Fraction on, or a half at first."""

    def __init__(self, delays=(), typed=True):
        super().__init__("halver", delays)
        self.input["in"].p_type = self.output["out"].p_type = Fraction if typed else None
        self.value = Fraction(1)

    def lambdaf(self):
        self.output["out"].add(self.value / 2)

    def deltext(self, e):
        self.value = self.input["in"].get()
        self.activate()


FRACTION = SimpleNamespace(encode=str, decode=Fraction)


class JobNumber:
    def encode(self, job):
        return int(job.name)

    def decode(self, number):
        return models.Job(number)


def untyped_outside(model, params):
    """A shipped model behind ports that declare no type."""
    inner, outer = getattr(models, model)("inner", **params), Coupled()
    outer.add_component(inner)
    outer.add_in_port(Port(name="in"))
    outer.add_out_port(Port(name="out"))
    outer.add_coupling(outer.input["in"], inner.in_ports[0])
    outer.add_coupling(inner.out_ports[0], outer.output["out"])
    return outer
