"""Measures systems in turns, and sets each ratio of two of them beside its target."""

import logging
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import TypeVar

from table import DOWN, UP, Cell, Column, Table

# Runs a system once, checks its results, and gives the seconds that it took for one unit of the work.
Measure = Callable[[], float]
Name = TypeVar("Name", bound=Hashable)


def take_turns(work: object, systems: Mapping[Name, Measure], rounds: int) -> dict[Name, list[float]]:
    """Every system runs once in each round, so that a slow spell of the machine falls on all of them."""
    seconds: dict[Name, list[float]] = {name: [] for name in systems}
    for at in range(rounds):
        logging.info("%s: round %d of %d", work, at + 1, rounds)
        for name in reversed(seconds) if at % 2 else seconds:
            seconds[name].append(systems[name]())
    for name, samples in seconds.items():
        logging.info("%s: %s took %.3g µs", work, name, median(samples) * 1e6)
    return seconds


def fastest(seconds: Mapping[Name, Sequence[float]], among: Iterable[Name]) -> Name:
    """The system with the least median."""
    return min(among, key=lambda name: median(seconds[name]))


@dataclass(frozen=True)
class Ratio:
    """The seconds of devsbridge and of what it is measured against, in each round."""

    work: str
    ours: Sequence[float]
    against: str
    theirs: Sequence[float]
    target: float | None = None


def speeds(ratios: Iterable[Ratio]) -> Table:
    """How many times as fast devsbridge is. A target is the least that this should be."""
    rows: list[list[Cell]] = []
    for ratio in ratios:
        speed = median(ratio.theirs) / median(ratio.ours)
        worst = min(theirs / ours for ours, theirs in zip(ratio.ours, ratio.theirs, strict=True))
        met = None if ratio.target is None else speed >= ratio.target
        rows.append([*_sides(ratio, 1e6), speed, worst, ratio.target, met])
    return Table(_columns("microseconds", "µs", "speed", DOWN, "at least"), rows)


def times(ratios: Iterable[Ratio], in_milliseconds: bool = False) -> Table:
    """How many times as long devsbridge takes. A target is the most that this should be."""
    unit, symbol, scale = ("milliseconds", "ms", 1e3) if in_milliseconds else ("microseconds", "µs", 1e6)
    rows: list[list[Cell]] = []
    for ratio in ratios:
        time = median(ratio.ours) / median(ratio.theirs)
        worst = max(ours / theirs for ours, theirs in zip(ratio.ours, ratio.theirs, strict=True))
        met = None if ratio.target is None else time <= ratio.target
        rows.append([*_sides(ratio, scale), time, worst, ratio.target, met])
    return Table(_columns(unit, symbol, "time", UP, "at most"), rows)


def _sides(ratio: Ratio, scale: float) -> list[Cell]:
    return [ratio.work, median(ratio.ours) * scale, ratio.against, median(ratio.theirs) * scale]


def _columns(unit: str, symbol: str, quantity: str, rounding: str, bound: str) -> list[Column]:
    return [
        Column("work", "work"),
        Column(unit, symbol, "{:,f}", UP, digits=3),
        Column("against", "against"),
        Column(f"their_{unit}", symbol, "{:,f}", DOWN, digits=3),
        Column(quantity, quantity, "**{:,f}**", rounding, digits=3),
        Column("worst_round", "worst round", "{:,f}", rounding, digits=2),
        Column("target", f"target, {bound}", "{:f}"),
        Column("target_met", "met"),
    ]
