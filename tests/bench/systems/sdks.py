"""devsbridge with each SDK's `conformance:echo` as the stations of a ring."""

import csv
import json
import sys
from pathlib import Path

from systems import broker, processes
from workloads import Workload

_TOOLS = Path(__file__).resolve().parents[3] / ".tools/bin"
_TOKEN = 7


def programs(binaries: Path) -> dict[str, Path]:
    """The program that holds each language's conformance models."""
    return {
        "Rust": binaries / "examples/conformance",
        "C++": _TOOLS / "conformance-cpp",
        "Go": _TOOLS / "devsbridge-example-go",
        "Java": _TOOLS / "devsbridge-java",
        "TypeScript": _TOOLS / "devsbridge-example-ts",
        "Python": Path(sys.executable).with_name("devsbridge-python"),
    }


def ring_seconds(binaries: Path, program: Path, workload: Workload, scratch: Path) -> float:
    """Runs the ring once, and gives the seconds from the first grant to the end."""
    names = [f"d{index}" for index in range(workload.domains)]
    links = [f"{names[index - 1]}.int -> {name}.int" for index, name in enumerate(names)]
    station = f'{{ command = {json.dumps([str(program)])}, model = "conformance:echo", params = {{ delay = 1 }} }}'
    lines = [f"until = {workload.steps}", 'events = "token.ev"', f"links = {json.dumps(links)}"]
    experiment, out = scratch / "ring.toml", scratch / "ring"
    experiment.write_text("\n".join([*lines, *(f"domains.{name} = {station}" for name in names)]))
    (scratch / "token.ev").write_text(f"0 d0.int {_TOKEN}\n")
    processes.run([binaries / "devsbridge", "run", experiment, "--out", out, "--overwrite", *broker.PLAIN_TCP])

    with (out / "events.csv").open(newline="") as file:
        hops = sum(
            (float(row["time"]), row["model"], row["value"]) == (hop + 1, names[hop % len(names)], str(_TOKEN))
            for hop, row in enumerate(csv.DictReader(file))
        )
    workload.verify(program.name, hops)
    return float(json.loads((out / "summary.json").read_text())["run_seconds"])
