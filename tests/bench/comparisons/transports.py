"""What processes cost devsbridge: against none, against fewer, and against the bare stream that TCP runs on."""

from functools import partial

from comparisons import Settings
from ratios import Measure, Ratio, speeds, take_turns, times
from systems import bare_stream, broker
from table import Table
from workloads import BenchmarkError

_PHOLD_SECONDS = 4_000
_LARGE_RING_HOPS = 50_000
_TCP_HOPS = 5_000
_MOST_BARE_TRIPS = 1.2


def phold(settings: Settings) -> Table:
    """Two domains that are both busy, and seldom far apart in time."""
    size = ["--domains=2", f"--steps={_PHOLD_SECONDS // settings.divisor}"]
    counts: set[int] = set()

    def event_seconds(transport: str) -> float:
        figures = broker.figures(settings.binaries, "phold", *size, transport)
        counts.add(figures["events"])
        if len(counts) > 1:
            raise BenchmarkError(f"runs of PHOLD delivered different numbers of events: {sorted(counts)}")
        return float(figures["run_seconds"] / figures["events"])

    systems = {
        "apart": partial(event_seconds, broker.SHARED_MEMORY),
        "together": partial(event_seconds, broker.IN_PROCESS),
    }
    apart, together = take_turns("PHOLD", systems, settings.rounds).values()
    return speeds([Ratio("PHOLD, 2 processes", apart, "in the broker's process", together, 0.4)])


def large_ring(settings: Settings) -> Table:
    """A hop among many local processes, against one among a few."""
    rings = [settings.sized("ring", domains, _LARGE_RING_HOPS) for domains in (200, 8)]
    systems = {ring: partial(broker.event_seconds, settings.binaries, ring, broker.SHARED_MEMORY) for ring in rings}
    large, small = take_turns("rings", systems, settings.rounds).values()
    return times([Ratio("a hop among 200 local processes", large, "a hop among 8", small, 2)])


def bare(settings: Settings) -> Table:
    """A hop over TCP is one round trip, so a tonic stream with the same messages and no reader is its yardstick.

    The bare stream does not spin, so neither do the rings.
    """
    small, large = (settings.sized("ring", domains, _TCP_HOPS) for domains in (2, 8))
    round_trip = partial(bare_stream.round_trip_seconds, settings.binaries, small.steps)
    systems: dict[str, Measure] = {
        "bare": round_trip,
        "bare to 8": partial(round_trip, peers=large.domains),
        "ring of 2": partial(broker.event_seconds, settings.binaries, small, *broker.PLAIN_TCP),
        "ring of 8": partial(broker.event_seconds, settings.binaries, large, *broker.PLAIN_TCP),
    }
    seconds = take_turns("TCP", systems, settings.rounds)
    return times(
        [
            Ratio(f"{small}, TCP", seconds["ring of 2"], "a bare round trip", seconds["bare"], _MOST_BARE_TRIPS),
            Ratio(f"{large}, TCP", seconds["ring of 8"], "a bare round trip", seconds["bare"], _MOST_BARE_TRIPS),
            Ratio(f"{large}, TCP", seconds["ring of 8"], "the same, to 8 processes in turn", seconds["bare to 8"]),
        ]
    )
