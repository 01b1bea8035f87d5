"""The broker's peak memory in a short and a long pipeline, which should be about the same."""

import logging
import math

from comparisons import Settings
from systems import broker
from table import Cell, Column, Table
from workloads import Workload

_EVENTS = (1_000_000, 10_000_000)
_DOMAINS = 4

_COLUMNS = [
    Column("workload", "workload"),
    Column("events", "events", "{:,}"),
    Column("broker_peak_rss_mebibytes", "peak", "{:.1f} MiB"),
    Column("growth", "growth", "{:.2f}x"),
]


def compare(settings: Settings) -> Table:
    """One row for each length, or none where the pipeline is not among the chosen workloads."""
    peaks: dict[Workload, float] = {}
    for events in _EVENTS if "pipeline" in settings.shapes else ():
        workload = Workload("pipeline", _DOMAINS, steps=math.ceil(events / settings.divisor / (_DOMAINS - 1)))
        logging.info("%s: memory at %s events", workload, f"{workload.events:,}")
        peaks[workload] = broker.measure(settings.binaries, workload).peak_rss_bytes / 2**20
    shortest = next(iter(peaks.values()), math.nan)
    rows: list[list[Cell]] = [[str(run), run.events, peak, peak / shortest] for run, peak in peaks.items()]
    return Table("The broker's peak resident memory", _COLUMNS, rows)
