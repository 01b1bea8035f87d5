"""The engine `python`, which runs a model that is written on this SDK. With arguments, the `devsbridge` command."""

import sys

# The command needs none of the imports below.
if __name__ == "__main__" and sys.argv[1:]:
    from devsbridge import _command

    _command.main()

from devsbridge import Atomic, Engine, Setup, load_model, serve

ABOUT = """
devsbridge-python runs a devsbridge.Atomic or devsbridge.Engine as a domain of an experiment:

    [domains.clock]
    engine = "python"
    model = "file.py:Name"      # or "package.module:Name"
    params = { period = 2 }     # keyword arguments
"""


def load(setup: Setup) -> Atomic | Engine:
    model: Atomic | Engine = load_model(setup, conformance="devsbridge._conformance")
    return model


def main() -> int:
    return serve(load, about=ABOUT)


if __name__ == "__main__":
    sys.exit(main())
