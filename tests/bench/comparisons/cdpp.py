"""Cell-DEVS models on the CD++ engine, each timed as a whole process: from its start to its last file."""

import logging
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import cell_models
from comparisons import Settings
from systems import whole_run
from table import DOWN, UP, Cell, Column, Table
from workloads import BenchmarkError

_SMALL_LIFE_SECONDS = 0.18
_FIRE_SECONDS = 0.135
_LARGE_LIFE_MEGABYTES = 500
_LARGE_LIFE_SPEEDUP = 1.4
# The short runs are cheap, and one stall of the machine is a large share of each.
_MORE_SHORT_RUNS = 5

_COLUMNS = [
    Column("model", "model"),
    Column("partitions", "partitions", "{}"),
    Column("seconds", "time", "{:f} s", UP, digits=2),
    Column("peak_rss_megabytes", "memory of all processes", "{:.0f} MB", UP),
    Column("speedup", "speed", "{:.2f}", DOWN),
    Column("target", "target"),
    Column("target_met", "met"),
]


@dataclass(frozen=True)
class _Case:
    name: str
    run: whole_run.Run


def compare(settings: Settings) -> Table:
    """Two short runs against CD++'s times, and a large one whole and split."""
    life, fire = _shipped(settings.cdpp_models) if settings.cdpp_models else _generated(settings.scratch)
    rows = [_short(life, _SMALL_LIFE_SECONDS, settings), _short(fire, _FIRE_SECONDS, settings), *_large(settings)]
    return Table(_COLUMNS, rows)


def _generated(folder: Path) -> tuple[_Case, _Case]:
    return (
        _Case("Life, 100 x 100, to 10 s", whole_run.Run(cell_models.write_life(folder, 100), partitions=1, until="10")),
        _Case("Fire, 30 x 30", whole_run.Run(cell_models.write_fire(folder, 30), partitions=2)),
    )


def _shipped(folder: Path) -> tuple[_Case, _Case]:
    return (
        _Case("Life, 100 x 100, to 10 s", whole_run.Run(folder / "life100.ma", partitions=1, until="10")),
        _Case("Fire, 30 x 30", whole_run.Run(folder / "models/fire/fire.ma", partitions=2)),
    )


def _short(case: _Case, target: float, settings: Settings) -> list[Cell]:
    logging.info("%s", case.name)
    runs = range(settings.runs * _MORE_SHORT_RUNS)
    seconds = median(whole_run.time_run(settings.binaries, case.run).seconds for _ in runs)
    return [case.name, case.run.partitions, seconds, None, None, f"under {target:g} s", seconds < target]


def _large(settings: Settings) -> list[list[Cell]]:
    side = round(1000 / settings.divisor**0.5)
    name, model = f"Life, {side} x {side}, 50 generations", cell_models.write_life(settings.scratch, side)
    whole, split = (whole_run.Run(model, partitions, until="5") for partitions in (1, 2))
    timings: dict[whole_run.Run, list[whole_run.Timing]] = {whole: [], split: []}
    # The two take turns, so that a slow spell of the machine falls on both.
    for turn in range(settings.runs):
        logging.info("%s: run %d of %d", name, turn + 1, settings.runs)
        for run, so_far in timings.items():
            so_far.append(whole_run.time_run(settings.binaries, run))
    if any(timing.end_time != 5 for so_far in timings.values() for timing in so_far):
        raise BenchmarkError(f"{name} ended before its last generation")

    one, two = (median(timing.seconds for timing in timings[run]) for run in (whole, split))
    peak_of_one, peak_of_two = (whole_run.peak_rss_bytes(settings.binaries, run) / 1e6 for run in (whole, split))
    small = f"under {_LARGE_LIFE_MEGABYTES} MB"
    both_met = peak_of_two < _LARGE_LIFE_MEGABYTES and one / two >= _LARGE_LIFE_SPEEDUP
    return [
        [name, 1, one, peak_of_one, None, small, peak_of_one < _LARGE_LIFE_MEGABYTES],
        [name, 2, two, peak_of_two, one / two, f"{small}, a speed of {_LARGE_LIFE_SPEEDUP:g}", both_met],
    ]
