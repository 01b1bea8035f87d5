"""A hop round a ring on each SDK other than Rust's, beside HELICS's Python binding and mosaik."""

from functools import partial
from statistics import median

from comparisons import Settings
from ratios import Measure, fastest, take_turns
from systems import mosaik, sdks
from systems.helics import PROCESS_CORES, Helics, Mode
from table import DOWN, UP, Cell, Column, Table

# Java and TypeScript compile their code as it runs, so they have a short ring and one long enough for that to pay.
_RINGS = (
    ("C++", 30_000),
    ("Python", 30_000),
    ("Go", 3_000),
    ("TypeScript", 3_000),
    ("TypeScript", 50_000),
    ("Java", 3_000),
    ("Java", 50_000),
)
_LONG_HOPS = 50_000
_RIVALS_HOPS = 1_500

_COLUMNS = [
    Column("system", "system"),
    Column("hops", "hops", "{:,}"),
    Column("hop_microseconds", "µs", "{:,f}", UP, digits=3),
    Column("speed_to_helics", "speed, to HELICS", "{:f}", DOWN, digits=2),
    Column("speed_to_mosaik", "to mosaik", "{:f}", DOWN, digits=2),
]


def compare(settings: Settings) -> Table:
    """One row for each system, with every station a process. A long ring is run once."""
    helics, rivals_ring = Helics.in_python(), settings.sized("ring", 2, _RIVALS_HOPS)
    short: dict[tuple[str, int], Measure] = {}
    long: dict[tuple[str, int], Measure] = {}
    for language, hops in _RINGS:
        ring = settings.sized("ring", 2, hops)
        measure = partial(sdks.hop_seconds, settings.binaries, language, ring, settings.scratch)
        (long if hops == _LONG_HOPS else short)[language, ring.steps] = measure
    modes = {(f"{mode}, in Python", rivals_ring.steps): mode for mode in map(Mode, PROCESS_CORES)}
    short |= {key: partial(helics.event_seconds, rivals_ring, mode) for key, mode in modes.items()}
    of_mosaik = ("mosaik", rivals_ring.steps)
    short[of_mosaik] = partial(mosaik.hop_seconds, rivals_ring, "processes")
    seconds = take_turns("SDKs", short, settings.runs) | take_turns("SDKs, long rings", long, 1)

    rivals = [fastest(seconds, modes), of_mosaik]
    rows: list[list[Cell]] = []
    for key in [*((language, hops // settings.divisor) for language, hops in _RINGS), *rivals]:
        hop = median(seconds[key])
        rows.append([*key, hop * 1e6, *(median(seconds[rival]) / hop for rival in rivals)])
    return Table(_COLUMNS, rows)
