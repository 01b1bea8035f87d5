"""devsbridge itself, through `devsbridge bench` and `devsbridge run`."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from systems import processes
from workloads import Workload

# `bench` goes over TCP unless it is given one of these.
SHARED_MEMORY = "--transport=shared-memory"
IN_PROCESS = "--transport=in-process"
# Turns off every shortcut.
PLAIN_TCP = ("--transport=tcp", "--spin=off")


@dataclass(frozen=True)
class BrokerRun:
    """What one run cost."""

    seconds: float
    peak_rss_bytes: int


def figures(binaries: Path, *options: str) -> dict[str, Any]:
    """What `devsbridge bench` prints for these options. The command fails if an input or a recorded row is wrong."""
    result: dict[str, Any] = json.loads(processes.run([binaries / "devsbridge", "bench", *options, "--json"]))
    return result


def measure(binaries: Path, workload: Workload, *options: str, journal: bool = True) -> BrokerRun:
    """Runs the workload once."""
    size = ["--domains", str(workload.domains), "--steps", str(workload.steps)]
    result = figures(binaries, workload.shape, *size, *options, *(["--journal"] if journal else []))
    workload.verify("devsbridge", result["events"])
    return BrokerRun(result["run_seconds"], result["broker_peak_rss_bytes"])


def event_seconds(binaries: Path, workload: Workload, *options: str) -> float:
    """The seconds of one event in a local run, which keeps no journal."""
    return measure(binaries, workload, *options, journal=False).seconds / workload.events


@contextmanager
def results_folder(experiment: Path) -> Iterator[Path]:
    """A place for results beside the experiment, which is deleted afterwards."""
    with tempfile.TemporaryDirectory(dir=experiment.parent) as folder:
        yield Path(folder, "out")


@contextmanager
def run(binaries: Path, experiment: Path) -> Iterator[Path]:
    """Runs an experiment with the defaults and this Python's engines, and gives its results folder."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    with results_folder(experiment) as out:
        command: processes.Command = [binaries / "devsbridge", "run", experiment, "--out", out]
        processes.run_together([command], {**os.environ, "PATH": path})
        yield out
