"""Events a second on devsbridge, beside HELICS and beside the bare stream that it is built on."""

import logging
from collections import defaultdict
from dataclasses import replace
from functools import cache
from statistics import median

from comparisons import Settings
from systems import bare_stream, broker
from systems.helics import CORES, Helics
from table import Cell, Column, Table
from workloads import Workload

# How many times HELICS's rate each workload should reach over TCP.
_TARGETS = {
    Workload("ring", domains=2, steps=5_000): 3.0,
    Workload("ring", domains=8, steps=5_000): 3.0,
    Workload("lockstep", domains=4, steps=2_500): 2.5,
    Workload("pipeline", domains=4, steps=50_000): 50.0,
}
_MOST_BARE_TRIPS = 1.2
_LOCAL_RING_TARGET = 10
_SHORTCUTS = {
    "tcp": broker.PLAIN_TCP,
    "unix": ("--transport=unix", "--spin=off"),
    "tcp_spin": ("--transport=tcp", "--spin=on"),
    "unix_spin": ("--transport=unix", "--spin=on"),
    "in_process": ("--transport=in-process", "--spin=off"),
}
# Our runs are short, so one stall of the machine is a large share of each.
_OURS_A_RUN = 3

Rates = dict[str, float]


def compare(settings: Settings) -> Table:
    """Over TCP, with no shortcut."""
    rows: list[list[Cell]] = []
    for workload, target, rates in _measure(settings):
        ratio = rates["tcp"] / _faster_core(rates)
        floor: list[Cell] = [None] * 4
        if "bare" in rates:
            hop = rates["bare"] / rates["tcp"]
            floor = [1e6 / rates["bare"], hop, hop <= _MOST_BARE_TRIPS, rates["bare_ring"] / rates["tcp"]]
        theirs = [rates[f"helics_{core}"] for core in CORES]
        rows.append([str(workload), rates["tcp"], *theirs, ratio, target, ratio >= target, rates["trips"], *floor])
    columns = [
        Column("workload", "workload"),
        Column("devsbridge_events_per_second", "devsbridge", "{:,.0f}"),
        *(Column(f"helics_{core}_events_per_second", f"HELICS {core}", "{:,.0f}") for core in CORES),
        Column("times_helics", "ratio", "{:.2f}x"),
        Column("target", "target", "{:g}x"),
        Column("target_met", "met"),
        Column("round_trips_per_event", "trips/event", "{:.3g}"),
        Column("bare_round_trip_microseconds", "bare trip", "{:.0f} us"),
        Column("hop_in_bare_round_trips", "hop/bare", "{:.2f}x"),
        Column("hop_target_met", f"{_MOST_BARE_TRIPS}x met"),
        Column("hop_in_bare_ring_hops", "hop/bare ring", "{:.2f}x"),
    ]
    return Table("Events a second over TCP, journalled, and the ratio to the faster core of HELICS", columns, rows)


def shortcuts(settings: Settings) -> Table:
    """What a local run gains by each shortcut. The runs of HELICS are those of `compare`."""
    rows: list[list[Cell]] = []
    for workload, _, rates in _measure(settings):
        ratios = [rates[name] / _faster_core(rates) for name in _SHORTCUTS]
        met = max(ratios) >= _LOCAL_RING_TARGET if workload.shape == "ring" else None
        rows.append([str(workload), *ratios, max(rates[name] for name in _SHORTCUTS), met])
    columns = [
        Column("workload", "workload"),
        *(Column(name, name.replace("_", " "), "{:.1f}x") for name in _SHORTCUTS),
        Column("best_events_per_second", "best", "{:,.0f}/s"),
        Column("target_met", f"{_LOCAL_RING_TARGET}x met"),
    ]
    return Table("The shortcuts of a local run, journalled, as ratios to the faster core of HELICS", columns, rows)


def _faster_core(rates: Rates) -> float:
    return max(rates[f"helics_{core}"] for core in CORES)


@cache
def _measure(settings: Settings) -> list[tuple[Workload, float, Rates]]:
    helics = Helics.in_c(settings.scratch)
    chosen = {replace(it, steps=it.steps // settings.divisor): target for it, target in _TARGETS.items()}
    return [(it, target, _rates(it, helics, settings)) for it, target in chosen.items() if it.shape in settings.shapes]


def _rates(workload: Workload, helics: Helics, settings: Settings) -> Rates:
    """Medians. The systems take turns, so that a slow spell of the machine falls on all of them."""
    samples: dict[str, list[float]] = defaultdict(list)
    for run in range(settings.runs):
        logging.info("%s: run %d of %d", workload, run + 1, settings.runs)
        for core in CORES:
            samples[f"helics_{core}"].append(workload.events / helics.measure(workload, core))
        for _ in range(_OURS_A_RUN):
            # Only in a ring is an event one round trip with nothing beside it.
            if workload.shape == "ring":
                for name, peers in (("bare", 1), ("bare_ring", workload.domains)):
                    samples[name].append(1 / bare_stream.round_trip_seconds(settings.binaries, workload.steps, peers))
            for name, options in _SHORTCUTS.items():
                ours = broker.measure(settings.binaries, workload, *options)
                samples[name].append(workload.events / ours.seconds)
                if name == "tcp":
                    samples["trips"].append(ours.round_trips / workload.events)
    return {name: median(values) for name, values in samples.items()}
