"""devsbridge itself, through `devsbridge bench`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from systems import processes
from workloads import Workload

# Turns off the shortcuts of a local run, which the systems that it is compared with do not take.
PLAIN_TCP = ("--transport=tcp", "--spin=off")


@dataclass(frozen=True)
class BrokerRun:
    """What one run cost."""

    seconds: float
    round_trips: int
    peak_rss_bytes: int


def figures(binaries: Path, *options: str) -> dict[str, Any]:
    """What `devsbridge bench` prints for these options."""
    result: dict[str, Any] = json.loads(processes.run([binaries / "devsbridge", "bench", *options, "--json"]))
    return result


def measure(binaries: Path, workload: Workload, *options: str, journal: bool = True) -> BrokerRun:
    """Runs the workload once."""
    size = ["--domains", str(workload.domains), "--steps", str(workload.steps)]
    result = figures(binaries, workload.shape, *size, *options, *(["--journal"] if journal else []))
    workload.verify("devsbridge", result["events"])
    return BrokerRun(result["run_seconds"], result["round_trips"], result["broker_peak_rss_bytes"])
