"""What a speculating domain keeps in order to go back: snapshots now and then, and the inputs since the oldest."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from devsbridge._time import Tag
from devsbridge.v1.simulation_service_pb2 import Input

# An input with its tag and its source.
Held = tuple[Tag, int, Input]

# A snapshot is due once the steps since the last one have cost this many times what that one did.
_WORK_FOR_A_SNAPSHOT = 3
_LEAST_STEPS_FOR_A_SNAPSHOT = 4


class Snapshot(NamedTuple):
    """The state between two steps, after the transition at `last`."""

    last: Tag | None
    state: Any

    def precedes(self, tag: Tag) -> bool:
        return self.last is None or self.last < tag


class History:
    def __init__(self) -> None:
        self._snapshots: deque[Snapshot] = deque()
        self._inputs: deque[Held] = deque()
        self._steps = 0
        self._work = self._snapshot_cost = 0.0

    def snapshot_is_due(self) -> bool:
        return not self._snapshots or (
            self._steps >= _LEAST_STEPS_FOR_A_SNAPSHOT and self._work >= _WORK_FOR_A_SNAPSHOT * self._snapshot_cost
        )

    def add_snapshot(self, snapshot: Snapshot, cost: float) -> None:
        self._snapshots.append(snapshot)
        self._steps, self._work, self._snapshot_cost = 0, 0.0, cost

    def add_step(self, tag: Tag, held: Iterable[Held]) -> None:
        """Notes the transition at `tag`, whose bag is at the front of `held`."""
        if self._snapshots:
            self._steps += 1
            for item in held:
                if item[0] != tag:
                    break
                self._inputs.append(item)

    def add_work(self, seconds: float) -> None:
        self._work += seconds

    def forget_before(self, committed: Tag) -> None:
        """Frees all that no rollback to `committed` or later can need."""
        snapshots, inputs = self._snapshots, self._inputs
        while len(snapshots) > 1 and snapshots[1].precedes(committed):
            snapshots.popleft()
        while inputs and not snapshots[0].precedes(inputs[0][0]):
            inputs.popleft()

    def clear(self) -> None:
        self._snapshots.clear()
        self._inputs.clear()

    def rewind(self, tag: Tag) -> tuple[Snapshot, deque[Held]] | None:
        """The last snapshot before the transition at `tag`, and the inputs that lead from it to there."""
        snapshots, inputs = self._snapshots, self._inputs
        while snapshots and not snapshots[-1].precedes(tag):
            snapshots.pop()
        if not snapshots:
            return None
        again: deque[Held] = deque()
        while inputs and snapshots[-1].precedes(inputs[-1][0]):
            if (item := inputs.pop())[0] < tag:
                again.appendleft(item)
        self._steps, self._work = 0, 0.0
        return snapshots[-1], again
