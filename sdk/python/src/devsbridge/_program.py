"""The `main` of an adapter: a process that the launcher starts for one domain, or for a group."""

import functools
import gc
import io
import os
import sys
from collections.abc import Callable

from devsbridge import _debugger, _native, _served, _siblings
from devsbridge._atomic import Atomic
from devsbridge._connection import Connection
from devsbridge._engine import Engine, Setup
from devsbridge._join import membership

_USAGE = """
`devsbridge run` starts this program by itself. To join a session by hand, set DEVSBRIDGE_BROKER,
DEVSBRIDGE_TOKEN and DEVSBRIDGE_DOMAIN, and DEVSBRIDGE_SESSION if several sessions have that domain."""


def serve(load: Callable[[Setup], Atomic | Engine], *, about: str = "A devsbridge domain.") -> int:
    """Joins the session that the environment names with the model that `load` makes, and returns the exit status.

    Unlike `join` it owns the process: it answers --help with `about`, makes prints prompt, seeds `random` from the
    experiment's seed and the domain's name, and imports the codecs that the experiment names. If the launcher has given
    the process a group of domains, it runs them all.
    """
    asked = sys.argv[1:] in (["--help"], ["-h"])
    if asked or not {"DEVSBRIDGE_TOKEN", "DEVSBRIDGE_USER"} & os.environ.keys():
        print(about.strip(), _USAGE, sep="\n", file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    _siblings.protect_standard_modules()
    _debugger.hook_breakpoints()
    # What has been imported stays for good, and collecting garbage need not go through it, above all at the exit.
    gc.freeze()
    process = os.getpid()
    try:
        # A program that a model starts is not to take the group for its own.
        if group_file := os.environ.pop("DEVSBRIDGE_GROUP_FILE", ""):
            from devsbridge._group_file import serve_group

            return 0 if serve_group(group_file, load) else 1
        _native.join(membership(Connection()), functools.partial(_served.host, load, _served.silence_descriptors))
    except KeyboardInterrupt:
        return 130
    except (Exception, SystemExit) as error:
        if os.getpid() != process:
            # A child that the model has forked ends in its own way.
            raise
        _served.report(error)
        return 1
    return 0
