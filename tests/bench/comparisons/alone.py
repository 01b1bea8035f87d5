"""What a split costs, against the very same models in their own engine with no broker."""

import logging
from dataclasses import replace
from functools import partial

from comparisons import Settings
from ratios import Ratio, speeds, take_turns
from systems import devstone, python_rings
from table import Table

_HOPS = 50_000
_DEVSTONE_SIDE = 200
_ONE_DOMAIN_TARGET = 0.9
_TWO_DOMAINS_TARGET = 0.5


def compare(settings: Settings) -> Table:
    """Two xDEVS models in Python that do nothing but pass a token, and DEVStone in xDEVS for Rust."""
    return speeds([*_xdevs_in_python(settings), *_devstone(settings)])


def _xdevs_in_python(settings: Settings) -> list[Ratio]:
    ring = settings.sized("ring", 2, _HOPS)
    experiment = python_rings.write_experiment(settings.scratch, "xdevs-py", ring)
    systems = {
        "alone": partial(python_rings.xdevs_alone, ring),
        "processes": partial(python_rings.in_processes, settings.binaries, experiment, ring),
        "in_process": partial(python_rings.in_process, experiment, ring),
    }
    seconds = take_turns("xDEVS in Python", systems, settings.rounds)
    return [
        Ratio("two Python models, 2 processes", seconds["processes"], "xDEVS alone", seconds["alone"], 1 / 5),
        Ratio("the same, `in_process=True`", seconds["in_process"], "xDEVS alone", seconds["alone"], 1 / 2.5),
    ]


def _devstone(settings: Settings) -> list[Ratio]:
    side = _DEVSTONE_SIDE // settings.divisor
    plain = devstone.Hi(settings.binaries, settings.binaries / "examples/devstone", settings.scratch, side, side)
    parallel = replace(plain, program=plain.program.with_name("devstone-parallel"))
    systems = {"alone": plain.alone, "one": plain.as_one_domain, "two": plain.as_two_domains}
    if parallel.program.exists():
        systems |= {"alone, parallel": parallel.alone, "one, parallel": parallel.as_one_domain}
    else:
        logging.info("xDEVS on all cores is left out; it needs %s", parallel.program)
    seconds = take_turns("DEVStone", systems, settings.rounds)
    rows = [
        (f"DEVStone HI {side} x {side}, 1 domain", "one", "xDEVS for Rust alone", "alone", _ONE_DOMAIN_TARGET),
        ("the same, 2 domains", "two", "xDEVS for Rust alone", "alone", _TWO_DOMAINS_TARGET),
        (
            "the same, 1 domain on all cores",
            "one, parallel",
            "alone on all cores",
            "alone, parallel",
            _ONE_DOMAIN_TARGET,
        ),
        ("the same, 2 domains", "two", "alone on all cores", "alone, parallel", _TWO_DOMAINS_TARGET),
    ]
    return [
        Ratio(work, seconds[ours], against, seconds[theirs], target)
        for work, ours, against, theirs, target in rows
        if theirs in seconds
    ]
