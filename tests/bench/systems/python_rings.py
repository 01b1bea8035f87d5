"""A ring of Python models: in xDEVS alone, as processes of `devsbridge run`, and inside a script's own process.

Each function that runs it checks every hop, and gives the seconds of one.
"""

import json
import sys
from pathlib import Path

from systems import broker, processes, results
from workloads import Workload

_RINGS = Path(__file__).resolve().parents[1] / "rings"
_STATIONS = {"xdevs-py": _RINGS / "xdevs_ring.py", "python": _RINGS / "atomic_station.py"}


def write_experiment(scratch: Path, engine: str, ring: Workload) -> Path:
    """The ring, with the stations that are written for this engine."""
    names = [f"d{index}" for index in range(ring.domains)]
    links = [f"{names[index - 1]}.sent -> {name}.received" for index, name in enumerate(names)]
    lines = [f"until = {ring.steps}", f"links = {json.dumps(links)}"]
    for name in names:
        lines += [f"[domains.{name}]", f'engine = "{engine}"', f"model = {json.dumps(f'{_STATIONS[engine]}:Station')}"]
        lines.append(f"params = {{ holds_token = {json.dumps(name == 'd0')} }}")
    experiment = scratch / f"ring-{engine}.toml"
    experiment.write_text("\n".join(lines) + "\n")
    return experiment


def xdevs_alone(ring: Workload) -> float:
    """xDEVS's own coordinator, which records nothing."""
    result = json.loads(processes.run([sys.executable, _STATIONS["xdevs-py"], str(ring.domains), str(ring.steps)]))
    ring.verify("xDEVS", result["events"])
    return float(result["seconds"]) / ring.events


def in_processes(binaries: Path, experiment: Path, ring: Workload) -> float:
    """`devsbridge run`, with its defaults."""
    with broker.run(binaries, experiment) as out:
        return _hop_seconds(out, ring)


def in_process(experiment: Path, ring: Workload) -> float:
    """In a fresh interpreter, as every other system is."""
    script = "import sys, devsbridge; devsbridge.load(sys.argv[1]).run(out=sys.argv[2], in_process=True)"
    with broker.results_folder(experiment) as out:
        processes.run([sys.executable, "-c", script, experiment, out])
        return _hop_seconds(out, ring)


def _hop_seconds(out: Path, ring: Workload) -> float:
    hops = range(1, ring.steps + 1)
    results.verify(out, (results.Row(hop, 0, f"d{(hop - 1) % ring.domains}", "sent", hop) for hop in hops))
    return results.run_seconds(out) / ring.events
