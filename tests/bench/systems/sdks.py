"""devsbridge with each SDK's `conformance:echo` as the stations of a ring."""

import json
import sys
from pathlib import Path

from systems import broker, results
from workloads import Workload

_TOOLS = Path(__file__).resolve().parents[3] / ".tools/bin"
# The program that holds each language's conformance models.
_PROGRAMS = {
    "C++": _TOOLS / "conformance-cpp",
    "Go": _TOOLS / "devsbridge-example-go",
    "Java": _TOOLS / "devsbridge-java",
    "TypeScript": _TOOLS / "devsbridge-example-ts",
    "Python": Path(sys.executable).with_name("devsbridge-python"),
}
_TOKEN = 7


def hop_seconds(binaries: Path, language: str, ring: Workload, scratch: Path) -> float:
    """Runs the ring once, and checks every hop."""
    names = [f"d{index}" for index in range(ring.domains)]
    links = [f"{names[index - 1]}.int -> {name}.int" for index, name in enumerate(names)]
    command = json.dumps([str(_PROGRAMS[language])])
    station = f'{{ command = {command}, model = "conformance:echo", params = {{ delay = 1 }} }}'
    lines = [f"until = {ring.steps}", 'events = "token.ev"', f"links = {json.dumps(links)}"]
    experiment = scratch / "ring.toml"
    experiment.write_text("\n".join([*lines, *(f"domains.{name} = {station}" for name in names)]))
    (scratch / "token.ev").write_text(f"0 d0.int {_TOKEN}\n")
    due = (results.Row(hop + 1, 0, names[hop % len(names)], "int", _TOKEN) for hop in range(ring.steps))
    with broker.run(binaries, experiment) as out:
        results.verify(out, due)
        return results.run_seconds(out) / ring.events
