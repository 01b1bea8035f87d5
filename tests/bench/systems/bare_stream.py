"""A tonic stream between processes, with no simulation behind it."""

import json
from pathlib import Path

from systems import processes


def round_trip_seconds(binaries: Path, round_trips: int, peers: int = 1) -> float:
    """The mean time of so many round trips, which go to each of so many processes in turn."""
    result = json.loads(processes.run([binaries / "devsbridge-bare-stream", str(round_trips), str(peers)]))
    return float(result["run_seconds"]) / round_trips
