"""What syncing and checksums cost, against the release, which has neither."""

import json
import logging
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from statistics import quantiles

from comparisons import Settings
from table import UP, Cell, Column, Table
from workloads import BenchmarkError, Workload

# Long enough for the journal to be synced several times.
_WORKLOADS = (
    Workload("ring", domains=2, steps=40_000),
    Workload("lockstep", domains=4, steps=25_000),
    Workload("pipeline", domains=4, steps=2_500_000),
)
_PAIRS_A_RUN = 3
_MOST_COST = 0.10

_COLUMNS = [
    Column("workload", "workload"),
    Column("cost", "median", "{:+.0%}", UP),
    Column("cost_lower_quartile", "lower quartile", "{:+.0%}", UP),
    Column("cost_upper_quartile", "upper quartile", "{:+.0%}", UP),
    Column("target_met", f"under {_MOST_COST:.0%}"),
]


def compare(settings: Settings) -> Table:
    """Both sides keep a journal. Each is timed as a whole process, so that the last sync of the results counts."""
    if settings.baseline is None:
        logging.info("the cost of syncing is left out; it needs --baseline")
        return Table(_COLUMNS, [])
    rows: list[list[Cell]] = []
    for full_size in (workload for workload in _WORKLOADS if workload.shape in settings.shapes):
        workload = replace(full_size, steps=full_size.steps // settings.divisor)
        logging.info("%s: the cost of syncing and checksums", workload)
        sides = (settings.baseline, settings.binaries)
        pairs = []
        for at in range(settings.runs * _PAIRS_A_RUN):
            seconds = {side: _seconds(side, workload) for side in (sides if at % 2 else reversed(sides))}
            pairs.append([seconds[side] for side in sides])
        lower, cost, upper = quantiles((own / baseline - 1 for baseline, own in pairs), method="inclusive")
        rows.append([str(workload), cost, lower, upper, cost < _MOST_COST])
    return Table(_COLUMNS, rows)


def _seconds(binaries: Path, workload: Workload) -> float:
    size = ["--domains", str(workload.domains), "--steps", str(workload.steps)]
    command = [str(binaries / "devsbridge"), "bench", workload.shape, *size, "--journal", "--json"]
    began = time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if result.returncode:
        raise BenchmarkError(f"{command[0]} ended with status {result.returncode}\n{result.stderr}")
    # The release does not read its rows back.
    return seconds - float(json.loads(result.stdout).get("check_seconds", 0))
