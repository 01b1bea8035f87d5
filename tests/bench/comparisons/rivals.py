"""The standard workloads beside HELICS and mosaik: processes against processes, and one process against one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from comparisons import Settings
from ratios import Measure, Ratio, fastest, speeds, take_turns
from systems import broker, mosaik, python_rings
from systems.helics import INPROC, NETWORK_CORES, PROCESS_CORES, Helics, Mode, Style
from table import Table
from workloads import Shape


@dataclass(frozen=True)
class _Case:
    """A workload and its targets. Each system gets so many steps that its run lasts about half a second."""

    shape: Shape
    domains: int
    helics_steps: int
    tcp_steps: int
    shared_memory_steps: int
    target: float | None
    tcp_target: float | None


_CASES = (
    _Case("ring", 2, 1_500, 10_000, 50_000, target=30, tcp_target=3),
    _Case("ring", 8, 1_500, 10_000, 50_000, target=20, tcp_target=5),
    _Case("lockstep", 4, 1_000, 5_000, 20_000, target=12, tcp_target=2.5),
    _Case("pipeline", 4, 15_000, 300_000, 300_000, target=None, tcp_target=None),
)
# For the pipeline over TCP, against a HELICS that makes a time request for each value.
_UNBATCHED_TARGET = 50
_UNBATCHED_STEPS = 4_000

# The steps of HELICS's threads, and those of the systems that switch no thread.
_ONE_PROCESS_CASES: tuple[tuple[Shape, int, int, int], ...] = (
    ("ring", 2, 10_000, 100_000),
    ("ring", 8, 10_000, 100_000),
    ("lockstep", 4, 8_000, 40_000),
    ("pipeline", 4, 80_000, 300_000),
)
_MOSAIK_HOPS, _PYTHON_HOPS = 5_000, 50_000
_MOSAIK_TARGET = 8


def in_processes(settings: Settings) -> Table:
    """Every domain and every federate is a process."""
    helics = Helics.in_c(settings.scratch)
    cases = (case for case in _CASES if case.shape in settings.shapes)
    by_case = [list(_process_ratios(settings, helics, case)) for case in cases]
    return speeds([*(local for local, *_ in by_case), *(ratio for _, *over_tcp in by_case for ratio in over_tcp)])


def _process_ratios(settings: Settings, helics: Helics, case: _Case) -> Iterator[Ratio]:
    """The ratio of a local run, and then those over TCP."""
    sized = partial(settings.sized, case.shape, case.domains)
    name = str(sized(1))
    modes = [Mode(core, _best_style(case.shape)) for core in PROCESS_CORES]
    unbatched = [Mode(core, "values") for core in NETWORK_CORES] if case.shape == "pipeline" else []
    systems: dict[Mode | str, Measure] = {
        "local": partial(
            broker.event_seconds, settings.binaries, sized(case.shared_memory_steps), broker.SHARED_MEMORY
        ),
        "tcp": partial(broker.event_seconds, settings.binaries, sized(case.tcp_steps)),
    }
    systems |= {mode: partial(helics.event_seconds, sized(case.helics_steps), mode) for mode in modes}
    systems |= {mode: partial(helics.event_seconds, sized(_UNBATCHED_STEPS), mode) for mode in unbatched}
    seconds = take_turns(name, systems, settings.rounds)

    def ratio(work: str, ours: str, among: list[Mode], target: float | None) -> Ratio:
        theirs = fastest(seconds, among)
        return Ratio(work, seconds[ours], str(theirs), seconds[theirs], target)

    yield ratio(name, "local", modes, case.target)
    yield ratio(f"{name}, TCP", "tcp", [mode for mode in modes if mode.core in NETWORK_CORES], case.tcp_target)
    if unbatched:
        yield ratio(f"{name}, TCP", "tcp", unbatched, _UNBATCHED_TARGET)


def in_one_process(settings: Settings) -> Table:
    """The broker and all the models share a process, on both sides."""
    helics = Helics.in_c(settings.scratch)
    ratios = [_python_ratio(settings)] if "ring" in settings.shapes else []
    for shape, domains, thread_steps, steps in _ONE_PROCESS_CASES:
        if shape not in settings.shapes:
            continue
        workload = settings.sized(shape, domains, steps)
        theirs = {Mode(INPROC, _best_style(shape)): settings.sized(shape, domains, thread_steps)}
        # On the pipeline, messages in batches are faster than callbacks.
        if shape != "pipeline":
            theirs[Mode(INPROC, "callbacks")] = workload
        systems: dict[Mode | str, Measure] = {
            "ours": partial(broker.event_seconds, settings.binaries, workload, broker.IN_PROCESS)
        }
        systems |= {mode: partial(helics.event_seconds, size, mode) for mode, size in theirs.items()}
        seconds = take_turns(workload, systems, settings.rounds)
        ratios += [Ratio(f"{workload}, Rust", seconds["ours"], str(mode), seconds[mode]) for mode in theirs]
    return speeds(ratios)


def _python_ratio(settings: Settings) -> Ratio:
    ring = settings.sized("ring", 2, _PYTHON_HOPS)
    experiment = python_rings.write_experiment(settings.scratch, "python", ring)
    systems = {
        "ours": partial(python_rings.in_process, experiment, ring),
        "mosaik": partial(mosaik.hop_seconds, settings.sized("ring", 2, _MOSAIK_HOPS), "in-process"),
    }
    seconds = take_turns("Python models in one process", systems, settings.rounds)
    return Ratio(f"{ring}, Python `Atomic`s", seconds["ours"], "mosaik", seconds["mosaik"], _MOSAIK_TARGET)


def _best_style(shape: Shape) -> Style:
    """Only where nothing comes back can a federate send many messages for one time request."""
    return "messages" if shape == "pipeline" else "values"
