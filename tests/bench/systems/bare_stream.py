"""A tonic stream between two processes, with no simulation behind it."""

import json
from pathlib import Path

from systems import processes


def round_trip_seconds(binaries: Path, round_trips: int) -> float:
    """The mean time of so many round trips."""
    result = json.loads(processes.run([binaries / "devsbridge-bare-stream", str(round_trips)]))
    return float(result["run_seconds"]) / round_trips
