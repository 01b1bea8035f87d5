"""mosaik: its scheduler, with Python simulators in processes of their own or in the scheduler's."""

import json
import sys
from pathlib import Path
from typing import Literal

from systems import processes
from workloads import Workload

_SCENARIO = Path(__file__).resolve().parents[1] / "rings/mosaik_scenario.py"


def hop_seconds(workload: Workload, placement: Literal["processes", "in-process"]) -> float:
    """Runs the ring once."""
    size = [str(workload.domains), str(workload.steps)]
    result = json.loads(processes.run([sys.executable, _SCENARIO, placement, *size]))
    workload.verify(f"mosaik ({placement})", result["events"])
    return float(result["seconds"]) / workload.events
