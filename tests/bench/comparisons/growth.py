"""How time and memory grow with ten times the events, cells or links."""

import logging
from collections.abc import Callable
from statistics import median

import cell_models
import link_models
from comparisons import Settings
from systems import broker, whole_run
from table import UP, Cell, Column, Table
from workloads import Workload

# Ten, and the noise of a shared machine.
_MOST_GROWTH = 12

# Takes a size, and gives seconds and peak bytes.
Measure = Callable[[int], tuple[float, int]]


def compare(settings: Settings) -> Table:
    """Each row is one model at two sizes."""

    def events(workload: Workload) -> tuple[float, int]:
        run = broker.measure(settings.binaries, workload)
        return run.seconds, run.peak_rss_bytes

    def whole(run: whole_run.Run) -> tuple[float, int]:
        return whole_run.time_run(settings.binaries, run).seconds, whole_run.peak_rss_bytes(settings.binaries, run)

    def cells(count: int) -> tuple[float, int]:
        return whole(whole_run.Run(cell_models.write_life(settings.scratch, round(count**0.5)), 1, until="5"))

    cases: list[tuple[str, int, Measure]] = [
        ("events in a ring", 10_000, lambda count: events(Workload("ring", 2, count))),
        ("events in a pipeline", 1_000_000, lambda count: events(Workload("pipeline", 4, count // 3))),
        ("cells of Life", 100_000, cells),
        (
            "links in an experiment file",
            10_000,
            lambda count: whole(whole_run.Run(link_models.write_toml(settings.scratch, count))),
        ),
        (
            "links in a CD++ file",
            10_000,
            lambda count: whole(whole_run.Run(link_models.write_ma(settings.scratch, count), 2)),
        ),
    ]
    columns = [
        Column("what", "ten times the"),
        Column("smaller_size", "from", "{:,}"),
        Column("time_growth", "time", "{:.1f}", UP),
        Column("memory_growth", "memory", "{:.1f}", UP),
        Column("target_met", f"at most {_MOST_GROWTH}"),
    ]
    rows = [_row(name, size // settings.divisor, measure, settings.runs) for name, size, measure in cases]
    return Table(columns, rows)


def _row(name: str, size: int, measure: Measure, runs: int) -> list[Cell]:
    logging.info("ten times the %s", name)
    samples = [(*measure(size), *measure(10 * size)) for _ in range(runs)]
    seconds, peak, more_seconds, higher_peak = map(median, zip(*samples, strict=True))
    time, memory = more_seconds / seconds, higher_peak / peak
    return [name, size, time, memory, max(time, memory) <= _MOST_GROWTH]
