"""The `devsbridge` command. The extension module holds the same code as the compiled program."""

import os
import sys

from devsbridge import _installation, _native


def main() -> None:
    """Ends the process, with the command's exit status."""
    os.environ.update(_installation.variables())
    # Engines are looked for beside the command, also where that is reached through a link.
    beside = os.path.dirname(os.path.realpath(sys.argv[0]))
    _native.run_command(_installation.programs(beside), sys.argv[1:])
