"""DEVStone HI in xDEVS for Rust, as adapters/xdevs-rs/examples/devstone.rs builds and splits it."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from systems import broker, processes, results
from workloads import BenchmarkError


@dataclass(frozen=True)
class Hi:
    """Each way to run the model checks what its atomic models have counted, and gives the seconds of one event."""

    binaries: Path
    program: Path
    scratch: Path
    width: int
    depth: int

    @property
    def events(self) -> int:
        """The n-th model of a chain receives n events, and has as many transitions of each kind."""
        return self.width * (self.width - 1) // 2 * (self.depth - 1) + 1

    def alone(self) -> float:
        """With no broker."""
        result = json.loads(processes.run([self.program, str(self.width), str(self.depth)]))
        self.verify_counts(Counter(result["counts"]))
        return float(result["seconds"]) / self.events

    def as_one_domain(self) -> float:
        """Only the seed and the answer to it are recorded."""
        rows = [results.Row(0, 0, "whole", "seed", 0), results.Row(0, 1, "whole", "output", 1)]
        return self._run({"whole": ""}, [], rows)

    def as_two_domains(self) -> float:
        """Every event that crosses is recorded."""
        cuts = [f"half{level % 2}.cut{level} -> half{1 - level % 2}.cut{level}" for level in range(2, self.depth + 1)]
        domains = {"half0": ", half = 0", "half1": ", half = 1"}
        return self._run(domains, ["half0.seed -> half1.input", *cuts], list(self._rows_of_the_split()))

    def verify_counts(self, counts: Counter[str]) -> None:
        """The seeder adds one internal transition."""
        due = {"internals": self.events + 1, "externals": self.events, "events": self.events}
        if dict(counts) != due:
            raise BenchmarkError(f"DEVStone counted {dict(counts)}, where {due} was due")

    def _rows_of_the_split(self) -> Iterator[results.Row]:
        """The last model before a cut sends n at microstep n, until it has had all its events."""
        yield results.Row(0, 0, "half0", "seed", 0)
        for microstep in range(1, self.width // 2):
            for half in (0, 1):
                if (microstep, half) == (1, 1):
                    yield results.Row(0, 1, "half1", "output", 1)
                for level in range(2 + half, self.depth + 1, 2):
                    yield results.Row(0, microstep, f"half{half}", f"cut{level}", microstep)

    def _run(self, more_params: dict[str, str], links: list[str], rows: list[results.Row]) -> float:
        lines = [f"links = {json.dumps(links)}"]
        for name, more in more_params.items():
            lines += [f"[domains.{name}]", f"command = {json.dumps([str(self.program)])}"]
            lines.append(f"params = {{ width = {self.width}, depth = {self.depth}{more} }}")
        experiment = self.scratch / "devstone.toml"
        experiment.write_text("\n".join(lines) + "\n")
        with broker.run(self.binaries, experiment) as out:
            results.verify(out, rows)
            logs = (json.loads((out / f"logs/{name}.log").read_text()) for name in more_params)
            self.verify_counts(sum((Counter(log["counts"]) for log in logs), Counter()))
            return results.run_seconds(out) / self.events
