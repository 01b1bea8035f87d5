"""The workloads that every system runs, and the check that a run did all of its work."""

from dataclasses import dataclass
from typing import Literal

Shape = Literal["ring", "lockstep", "pipeline"]


class BenchmarkError(Exception):
    """A run failed or lost events, so there is no figure to give."""


@dataclass(frozen=True)
class Workload:
    """A shape as `devsbridge bench` defines it, at one size."""

    shape: Shape
    domains: int
    steps: int

    def __str__(self) -> str:
        return f"{self.shape}, {self.domains}"

    @property
    def events(self) -> int:
        """How many values are delivered to a domain in a whole run."""
        return self.steps * {"ring": 1, "lockstep": self.domains, "pipeline": self.domains - 1}[self.shape]

    def verify(self, system: str, events: int) -> None:
        """Refuses a run that delivered any other number of events."""
        if events != self.events:
            raise BenchmarkError(f"{system} delivered {events} events on {self}, where {self.events} were due")
