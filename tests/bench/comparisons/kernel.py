"""The kernel alone, on random models of up to 10,000 domains: its start, and the cost of an event."""

import json
import logging
from statistics import median

from comparisons import Settings
from systems import processes
from table import Cell, Column, Table

_EVENTS = 100_000
_START_SECONDS = 1
# Domains, output ports of each, receivers of each port, and tokens.
_CASES = (
    *((domains, 10, 1, 1) for domains in (100, 1_000, 10_000)),
    *((domains, 10, 1, domains) for domains in (100, 1_000, 10_000)),
    *((domains, 1, 10, 1) for domains in (100, 1_000, 10_000)),
    (1_000, 1, 100, 1),
)

_COLUMNS = [
    Column("domains", "domains", "{:,}"),
    Column("links", "links", "{:,}"),
    Column("tokens", "tokens", "{:,}"),
    Column("receivers", "receivers"),
    Column("start_seconds", "start", "{:.3f} s"),
    Column("start_target_met", f"under {_START_SECONDS} s"),
    Column("event_microseconds", "an event", "{:.2f} us"),
    Column("round_trips_per_event", "trips/event", "{:.2f}"),
]


def compare(settings: Settings) -> Table:
    """Tokens move between random domains, and each move is seen by so many receivers."""
    rows: list[list[Cell]] = []
    for domains, ports, receivers, tokens in _CASES:
        logging.info("the kernel with %d domains, %d receivers and %d tokens", domains, receivers, tokens)
        sizes = map(str, (domains, ports, receivers, tokens, _EVENTS // receivers // settings.divisor))
        command = [str(settings.binaries / "examples/kernel_scale"), *sizes]
        runs = [json.loads(processes.run(command)) for _ in range(settings.runs)]
        start = median(run["start_seconds"] for run in runs)
        cost = median(run["run_seconds"] / run["events"] for run in runs) * 1e6
        trips = runs[0]["round_trips"] / runs[0]["events"]
        rows.append([domains, runs[0]["links"], tokens, receivers, start, start < _START_SECONDS, cost, trips])
    return Table("The kernel alone", _COLUMNS, rows)
