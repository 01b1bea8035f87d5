"""The engine `simpy`."""

import sys

from devsbridge import Setup, load_model, serve
from devsbridge_simpy import SimpyEngine

ABOUT = """
devsbridge-simpy runs a SimPy model as a domain of an experiment:

    [domains.wash]
    engine = "simpy"
    model = "carwash.py:carwash"   # returns a devsbridge_simpy.Environment
    params = { machines = 2 }      # keyword arguments
"""


def load(setup: Setup) -> SimpyEngine:
    return SimpyEngine(load_model(setup, conformance="devsbridge_simpy._conformance"))


def main() -> int:
    return serve(load, about=ABOUT)


if __name__ == "__main__":
    sys.exit(main())
