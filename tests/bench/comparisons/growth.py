"""How time and memory grow: with ten times the events, cells or links, and with the domains in a ring."""

import logging
from collections.abc import Callable
from statistics import median

import cell_models
import link_models
from comparisons import Settings
from systems import broker, whole_run
from table import Cell, Column, Table
from workloads import Workload

# Ten, and the noise of a shared machine.
_MOST_GROWTH = 12
_MOST_HOP_GROWTH = 2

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
        ("links in TOML", 10_000, lambda count: whole(whole_run.Run(link_models.write_toml(settings.scratch, count)))),
        ("links in CD++", 10_000, lambda count: whole(whole_run.Run(link_models.write_ma(settings.scratch, count), 2))),
    ]
    columns = [
        Column("what", "of"),
        Column("smaller_size", "from", "{:,}"),
        Column("smaller_seconds", "time", "{:.2f} s"),
        Column("time_growth", "grows", "{:.1f}x"),
        Column("smaller_peak_rss_megabytes", "memory", "{:.0f} MB"),
        Column("memory_growth", "grows", "{:.1f}x"),
        Column("target_met", "met"),
    ]
    rows = [_row(name, size // settings.divisor, measure, settings.runs) for name, size, measure in cases]
    return Table("Ten times as many", columns, rows)


def _row(name: str, size: int, measure: Measure, runs: int) -> list[Cell]:
    logging.info("ten times the %s", name)
    samples = [(*measure(size), *measure(10 * size)) for _ in range(runs)]
    seconds, peak, more_seconds, higher_peak = map(median, zip(*samples, strict=True))
    time, memory = more_seconds / seconds, higher_peak / peak
    return [name, size, seconds, time, peak / 1e6, memory, max(time, memory) <= _MOST_GROWTH]


def large_ring(settings: Settings) -> Table:
    """A hop in a ring of 200 processes, against one in a ring of 8."""
    logging.info("rings of 8 and of 200")
    rings = [Workload("ring", domains, steps=20_000 // settings.divisor) for domains in (8, 200)]
    samples = [[broker.measure(settings.binaries, it).seconds / it.steps for it in rings] for _ in range(settings.runs)]
    small, large = (median(hops) * 1e6 for hops in zip(*samples, strict=True))
    columns = [
        Column("ring_of_8_microseconds", "ring of 8", "{:.0f} us"),
        Column("ring_of_200_microseconds", "ring of 200", "{:.0f} us"),
        Column("growth", "ratio", "{:.2f}x"),
        Column("target_met", f"{_MOST_HOP_GROWTH}x met"),
    ]
    return Table("A hop over TCP", columns, [[small, large, large / small, large / small <= _MOST_HOP_GROWTH]])
