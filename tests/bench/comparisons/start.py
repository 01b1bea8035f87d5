"""A first run as a newcomer meets it: the example that `devsbridge init` writes, as a whole process."""

import logging
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from comparisons import Settings
from ratios import Ratio, take_turns, times
from systems import processes, results
from table import Table
from workloads import BenchmarkError

_RELEASE = "the release"
_TARGET = 0.4
# A run is short, and one stall of the machine is a large share of it.
_MORE_ROUNDS = 3
# Orders come every 2 s until 20 s, and each takes 3 s to cook.
_ROWS = sorted(
    [
        *(results.Row(2 * order, 0, "customers", "order", order) for order in range(1, 11)),
        *(results.Row(2 + 3 * order, 0, "kitchen", "ready", order) for order in range(1, 7)),
    ]
)


def compare(settings: Settings) -> Table:
    """Each side runs the example that it writes itself, on its own Python SDK."""
    if settings.baseline is None:
        logging.info("the time to start is left out; it needs --baseline")
        return times([], in_milliseconds=True)
    scripts = Path(sys.executable).parent
    # The folder of the command, and that of the engine.
    sides = {_RELEASE: (settings.baseline, settings.baseline), "the `init` example": (settings.binaries, scripts)}
    if (scripts / "devsbridge").exists():
        sides["the same, by the command that pip installs"] = (scripts, scripts)
    systems = {}
    for number, (name, (binaries, engines)) in enumerate(sides.items()):
        folder = settings.scratch / f"init-{number}"
        processes.run([binaries / "devsbridge", "init", "--engine=python", folder])
        systems[name] = partial(_seconds, binaries, engines, folder)
        # The first run compiles Python's files and reads the programs from the disk.
        systems[name]()
    seconds = take_turns("the example of init", systems, settings.rounds * _MORE_ROUNDS)
    release = seconds.pop(_RELEASE)
    ratios = [Ratio(name, ours, _RELEASE, release, _TARGET) for name, ours in seconds.items()]
    return times(ratios, in_milliseconds=True)


def _seconds(binaries: Path, engines: Path, folder: Path) -> float:
    out = folder / f"out-{time.monotonic_ns()}"
    command = [str(binaries / "devsbridge"), "run", str(folder / "experiment.toml"), "--out", str(out)]
    environment = {**os.environ, "PATH": os.pathsep.join([str(engines), os.defpath])}
    began = time.perf_counter()
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if finished.returncode:
        raise BenchmarkError(f"{command[0]} ended with status {finished.returncode}\n{finished.stderr}")
    results.verify(out, _ROWS)
    return seconds
