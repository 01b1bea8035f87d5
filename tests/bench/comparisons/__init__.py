"""The comparisons. Each is a function from the settings to a table, with a line in `compare.py`."""

from dataclasses import dataclass
from pathlib import Path

from workloads import Shape, Workload


@dataclass(frozen=True)
class Settings:
    """What the command line asks of every comparison."""

    binaries: Path
    scratch: Path
    shapes: frozenset[Shape]
    # How often the systems of a ratio take turns, and how often any other figure is taken.
    rounds: int
    runs: int
    # A quick run divides every size by this.
    divisor: int
    # A folder with life100.ma and models/fire, to measure in place of the generated models.
    cdpp_models: Path | None
    # A folder with the programs `devsbridge` and `devsbridge-python` of the release.
    baseline: Path | None

    def sized(self, shape: Shape, domains: int, steps: int) -> Workload:
        """The workload, with fewer steps in a quick run."""
        return Workload(shape, domains, max(1, steps // self.divisor))
