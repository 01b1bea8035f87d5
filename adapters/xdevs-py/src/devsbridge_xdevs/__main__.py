"""The engine `xdevs-py`."""

import sys

from devsbridge import Setup, load_model, serve
from devsbridge_xdevs import XdevsEngine

ABOUT = """
devsbridge-xdevs-py runs an atomic or coupled xDEVS model as a domain of an experiment:

    [domains.cpu]
    engine = "xdevs-py"
    model = "xdevs.examples.gpt.models:Processor"   # or "file.py:Name"
    params = { name = "cpu", proc_t = 5 }           # keyword arguments
"""

# xDEVS recurses twice for each level of a model, so Python's default of 1,000 ends before a depth of 500.
RECURSION_LIMIT = 10_000


def load(setup: Setup) -> XdevsEngine:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), RECURSION_LIMIT))
    return XdevsEngine(load_model(setup, conformance="devsbridge_xdevs._conformance"))


def main() -> int:
    return serve(load, about=ABOUT)


if __name__ == "__main__":
    sys.exit(main())
