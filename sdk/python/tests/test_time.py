"""`Grid`, against the vectors that every SDK shares. `devsbridge conform` holds the stepper to the rest of them."""

import json
import math
from pathlib import Path

import pytest

from devsbridge._time import Grid, snap

VECTORS = json.loads((Path(__file__).resolve().parents[3] / "tests/vectors/time.json").read_text())


def time(value):
    return math.inf if value is None else float(value)


def grid(pair):
    return pair and Grid(*pair)


@pytest.mark.parametrize("case", VECTORS["snap"])
def test_snap(case):
    assert snap(time(case["time"]), grid(case["grid"])) == time(case["expect"])


@pytest.mark.parametrize("case", VECTORS["coarse_clock"])
def test_coarse_clock(case):
    assert snap(time(case["delivered"][0]), grid(case["tick"])) == case["engine_time"]
