"""What a standing broker's journal costs, against the same run without one."""

import logging
from dataclasses import replace
from statistics import quantiles

from comparisons import Settings
from systems import broker
from table import UP, Cell, Column, Table
from workloads import Workload

_WORKLOADS = (
    Workload("ring", domains=2, steps=2_000),
    Workload("lockstep", domains=4, steps=1_000),
    Workload("pipeline", domains=4, steps=60_000),
)
_PAIRS_A_RUN = 7
_MOST_COST = 0.15

_COLUMNS = [
    Column("workload", "workload"),
    Column("cost", "median", "{:+.0%}", UP),
    Column("cost_lower_quartile", "lower quartile", "{:+.0%}", UP),
    Column("cost_upper_quartile", "upper quartile", "{:+.0%}", UP),
    Column("target_met", f"under {_MOST_COST:.0%}"),
]


def compare(settings: Settings) -> Table:
    """The median over many short pairs of runs, so that other load on the machine falls on both sides alike."""
    rows: list[list[Cell]] = []
    for full_size in (workload for workload in _WORKLOADS if workload.shape in settings.shapes):
        workload = replace(full_size, steps=full_size.steps // settings.divisor)
        logging.info("%s: the cost of the journal", workload)
        pairs = [_pair(settings, workload, at % 2 == 0) for at in range(settings.runs * _PAIRS_A_RUN)]
        lower, cost, upper = quantiles((journalled / plain - 1 for plain, journalled in pairs), method="inclusive")
        rows.append([str(workload), cost, lower, upper, cost < _MOST_COST])
    return Table(_COLUMNS, rows)


def _pair(settings: Settings, workload: Workload, journal_first: bool) -> tuple[float, float]:
    """The seconds without the journal and with it."""
    order = (journal_first, not journal_first)
    seconds = {journal: broker.measure(settings.binaries, workload, journal=journal).seconds for journal in order}
    return seconds[False], seconds[True]
