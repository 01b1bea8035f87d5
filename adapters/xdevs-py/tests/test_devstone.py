"""DEVStone gives its known counts however it is split."""

import json

import pytest
from devstone_models import links


@pytest.mark.parametrize(
    ("kind", "width", "depth", "shares", "atomics", "transitions", "values"),
    [
        ("LI", 4, 3, 2, 7, 7, 7),
        ("LI", 10, 10, 3, 82, 82, 82),
        ("HI", 4, 3, 2, 7, 13, 13),
        ("HI", 10, 10, 3, 82, 406, 406),
        ("HO", 4, 3, 2, 7, 13, 13),
        ("HO", 10, 10, 3, 82, 406, 406),
        ("HOmod", 4, 3, 2, 19, 64, 139),
        ("HOmod", 10, 10, 3, 487, 18712, 92764),
    ],
)
def test_split_counts(run, tmp_path, kind, width, depth, shares, atomics, transitions, values):
    shape = {"kind": kind, "width": width, "depth": depth, "shares": shares}
    domains = {f"d{i}": {"model": "devstone_models.py:Share", "params": {**shape, "share": i}} for i in range(shares)}
    run(domains, links=links(**shape))
    rows = [row for file in tmp_path.glob("*.counts") for row in json.loads(file.read_text())]
    assert [sum(column) for column in zip(*rows, strict=True)] == [atomics, transitions, transitions, values]


def test_a_model_deeper_than_pythons_default_recursion_limit_runs(run):
    params = {"name": "li", "width": 2, "depth": 1500, "int_delay": 0, "ext_delay": 0}
    domains = {
        "seed": {"model": "xdevs.examples.devstone.devstone:Seeder", "params": {"name": "seed"}},
        "li": {"model": "xdevs.examples.devstone.devstone:LI", "params": params},
    }
    assert run(domains, links=["seed.o_out -> li.i_in"]).events[-1] == (0, 1, "li", "o_out", 0)
