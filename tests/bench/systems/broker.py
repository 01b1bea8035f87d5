"""devsbridge itself, through `devsbridge bench`."""

import json
from dataclasses import dataclass
from pathlib import Path

from systems import processes
from workloads import Workload


@dataclass(frozen=True)
class BrokerRun:
    """What one run cost."""

    seconds: float
    round_trips: int
    peak_rss_bytes: int


def measure(binaries: Path, workload: Workload) -> BrokerRun:
    """Runs the workload once."""
    size = ["--domains", str(workload.domains), "--steps", str(workload.steps)]
    result = json.loads(processes.run([binaries / "devsbridge", "bench", workload.shape, *size, "--json"]))
    workload.verify("devsbridge", result["events"])
    return BrokerRun(result["run_seconds"], result["round_trips"], result["broker_peak_rss_bytes"])
