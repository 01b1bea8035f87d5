"""The four schemes on two models; the cost of distance; memory under speculation; and the lag in real time."""

import logging
from statistics import median

from comparisons import Settings
from systems import broker
from table import DOWN, UP, Cell, Column, Table
from workloads import BenchmarkError, Workload

_SCHEMES = ("lockstep", "conservative", "risk-free", "optimistic")
# Simulated seconds. With the delay, lockstep takes about 20 s for these.
_CASES = (("phold", 0, 100), ("local", 0, 20), ("phold", 20, 6), ("local", 20, 1))
_FAR_LOCAL_SPEEDUP = 3
_LAG_SECONDS = 0.002


def compare(settings: Settings) -> Table:
    """How many times as fast as lockstep each scheme is."""
    rows: list[list[Cell]] = []
    for workload, milliseconds, steps in _CASES:
        logging.info("%s with %s ms: the schemes", workload, milliseconds)
        size = [workload, "--steps", str(max(1, steps // settings.divisor))]
        size += ["--latency", f"{milliseconds}ms"] if milliseconds else []
        # A delayed run waits far more than it computes, so one is as steady as three.
        rounds = range(1 if milliseconds else settings.runs)
        runs = [[broker.figures(settings.binaries, *size, "--scheme", name) for name in _SCHEMES] for _ in rounds]
        if len({run["events"] for each in runs for run in each}) != 1:
            raise BenchmarkError(f"the schemes give different numbers of events on {workload}")
        lockstep, *others = (median(run["run_seconds"] for run in same) for same in zip(*runs, strict=True))
        speedups = [lockstep / seconds for seconds in others]
        met = max(speedups[1:]) >= _FAR_LOCAL_SPEEDUP if workload == "local" and milliseconds else None
        rows.append([workload, milliseconds, *speedups, met])
    columns = [
        Column("workload", "workload"),
        Column("added_round_trip_milliseconds", "delay", "{} ms"),
        *(Column(name, name, "{:.1f}", DOWN) for name in _SCHEMES[1:]),
        Column("target_met", f"at least {_FAR_LOCAL_SPEEDUP}"),
    ]
    return Table(columns, rows)


def latency(settings: Settings) -> Table:
    """The standard workloads with every domain so far from the broker."""
    rows: list[list[Cell]] = []
    for milliseconds in (1, 20, 100):
        logging.info("the workloads with %s ms", milliseconds)
        trips = max(2, 2000 // milliseconds // settings.divisor)
        pipeline = Workload("pipeline", 4, max(100_000, 1_000 * trips) // settings.divisor)
        workloads = (
            Workload("ring", 8, trips),
            Workload("lockstep", 4, trips),
            Workload("lockstep", 64, trips),
            pipeline,
        )
        runs = {it: broker.measure(settings.binaries, it, f"--latency={milliseconds}ms") for it in workloads}
        rows.append([milliseconds, *(it.events / run.seconds for it, run in runs.items())])
    names = ("ring_8", "lockstep_4", "lockstep_64", "pipeline_4")
    columns = [
        Column("added_round_trip_milliseconds", "delay", "{} ms"),
        *(Column(f"{name}_events_per_second", name.replace("_", ", "), "{:,f}", DOWN, digits=3) for name in names),
    ]
    return Table(columns, rows)


def optimistic_memory(settings: Settings) -> Table:
    """The peaks of the broker and of the largest process, in a short and a long run."""
    rows: list[list[Cell]] = []
    for steps in (1000 // settings.divisor, 10_000 // settings.divisor):
        logging.info("phold, optimistic: memory at %s s", steps)
        run = broker.figures(settings.binaries, "phold", "--steps", str(steps), "--scheme", "optimistic")
        peaks = [run[key] / 2**20 for key in ("broker_peak_rss_bytes", "domain_peak_rss_bytes")]
        rows.append([f"phold to {steps:,} s", run["rollbacks"], *peaks])
    columns = [
        Column("workload", "workload"),
        Column("rollbacks", "rollbacks", "{:,}"),
        Column("broker_peak_rss_mebibytes", "broker", "{:.1f} MiB", UP),
        Column("domain_peak_rss_mebibytes", "largest domain", "{:.1f} MiB", UP),
    ]
    return Table(columns, rows)


def real_time(settings: Settings) -> Table:
    """A ring of two at 100 events a second."""
    logging.info("ring: lag in real time")
    options = ["ring", "--domains", "2", "--steps", str(1000 // settings.divisor), "--realtime", "100"]
    lag = median(broker.figures(settings.binaries, *options)["lag_p99_seconds"] for _ in range(settings.runs))
    columns = [
        Column("workload", "workload"),
        Column("lag_p99_milliseconds", "99th percentile", "{:.2f} ms", UP),
        Column("target_met", "under 2 ms"),
    ]
    row: list[Cell] = ["ring, 2, at 100 events a second", lag * 1000, lag < _LAG_SECONDS]
    return Table(columns, [row])
