"""The kernel alone, on random models of up to 10,000 domains: its start, and the cost of an event."""

import json
import logging
from statistics import median

from comparisons import Settings
from systems import processes
from table import UP, Cell, Column, Table

_EVENTS = 100_000
_START_SECONDS = 1
_DOMAINS = (100, 1_000, 10_000)
# With a hundred receivers, the other sizes would be a full mesh or a million links.
_DOMAINS_WITH_100_RECEIVERS = 1_000

_COLUMNS = [
    Column("domains", "domains", "{:,}"),
    Column("one_token_microseconds", "one token", "{:f}", UP, digits=2),
    Column("a_token_each_microseconds", "a token a domain", "{:f}", UP, digits=2),
    Column("ten_receivers_microseconds", "one token, seen by 10", "{:f}", UP, digits=2),
    Column("hundred_receivers_microseconds", "one token, seen by 100", "{:f}", UP, digits=3),
    Column("start_seconds", "start", "{:f} s", UP, digits=2),
    Column("start_target_met", f"under {_START_SECONDS} s"),
]


def compare(settings: Settings) -> Table:
    """Tokens move between random domains, and each move is seen by so many receivers. The start is the slowest."""
    rows: list[list[Cell]] = []
    for domains in _DOMAINS:
        logging.info("the kernel with %d domains", domains)
        # The output ports of each domain, the receivers of each port, and the tokens.
        cases = [(10, 1, 1), (10, 1, domains), (1, 10, 1)]
        if domains == _DOMAINS_WITH_100_RECEIVERS:
            cases.append((1, 100, 1))
        starts, moves = zip(*(_measure(settings, domains, *case) for case in cases), strict=True)
        left_out = [] if domains == _DOMAINS_WITH_100_RECEIVERS else [None]
        rows.append([domains, *moves, *left_out, max(starts), max(starts) < _START_SECONDS])
    return Table(_COLUMNS, rows)


def _measure(settings: Settings, domains: int, ports: int, receivers: int, tokens: int) -> tuple[float, float]:
    """The seconds of the start, and the microseconds of a move."""
    sizes = map(str, (domains, ports, receivers, tokens, _EVENTS // receivers // settings.divisor))
    command = [str(settings.binaries / "examples/kernel_scale"), *sizes]
    runs = [json.loads(processes.run(command)) for _ in range(settings.runs)]
    start = median(run["start_seconds"] for run in runs)
    return start, median(run["run_seconds"] / run["events"] for run in runs) * 1e6
