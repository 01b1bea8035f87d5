"""Times on a grid, as docs/time.md states the rule. The rest of that rule is in the extension module."""

import math
from typing import NamedTuple

# (time, microstep).
Tag = tuple[float, int]

# From here on a double holds no fraction, so there is nothing to round.
_WHOLE = 2.0**52


class Grid(NamedTuple):
    """Evenly spaced times, numerator / denominator seconds apart. Both are positive whole numbers."""

    numerator: float
    denominator: float

    def nearest(self, time: float) -> float:
        """The point nearest to `time`; halves go up."""
        steps = float(time) * self.denominator / self.numerator
        return float(math.floor(steps + 0.5)) * self.numerator / self.denominator if abs(steps) < _WHOLE else time


def snap(time: float, grid: Grid | None) -> float:
    """`time` on the grid, where there is one."""
    return time if grid is None else grid.nearest(time)


def seconds(time: float) -> str:
    """A time for a message, in the shortest form that reads back exactly."""
    return "NaN" if math.isnan(time) else repr(float(time)).removesuffix(".0")
