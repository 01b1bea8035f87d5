"""Writes the Cell-DEVS models that are measured, the same every time."""

import itertools
import math
import random
from pathlib import Path

_MOORE = list(itertools.product((-1, 0, 1), repeat=2))


def write_life(folder: Path, side: int) -> Path:
    """Conway's life on a torus, 30% alive, with a generation every 100 ms."""
    chance = random.Random(side)
    rows = ("".join(chance.choices("01", weights=(7, 3), k=side)) for _ in range(side))
    keys = ["delay : transport", "border : wrapped", *(f"initialRowValue : {at} {row}" for at, row in enumerate(rows))]
    # `trueCount` counts the cell itself too.
    rules = ["1 100 { trueCount = 3 or (trueCount = 4 and (0,0) = 1) }", "0 100 { t }"]
    return _write(folder / f"life{side}.ma", side, keys, rules)


def write_fire(folder: Path, side: int) -> Path:
    """A fire in a wind, in which a cell holds the minute at which it caught.

    Each direction has a delay of its own, so nearly every cell burns at another time. That is the hard case for a
    split, since few cells share a round trip.
    """
    fastest_first = sorted(
        (math.hypot(row, column) * math.exp(1.7 - 0.9 * row + 0.6 * column), f"({row},{column})")
        for row, column in _MOORE
        if row or column
    )
    rules = [
        f"{{ {neighbor} + {minutes:.4f} }} {minutes * 60_000:.0f} {{ (0,0) = 0 and {neighbor} > 0 }}"
        for minutes, neighbor in fastest_first
    ]
    spark = "1".rjust(side // 6 + 1, "0").ljust(side, "0")
    keys = ["delay : inertial", "border : nowrapped", f"initialRowValue : {side // 6} {spark}"]
    return _write(folder / f"fire{side}.ma", side, keys, [*rules, "{ (0,0) } 0 { t }"])


def _write(path: Path, side: int, keys: list[str], rules: list[str]) -> Path:
    lines = [
        "[top]",
        "components : space",
        "[space]",
        "type : cell",
        f"dim : ({side},{side})",
        "neighbors : " + " ".join(f"space({row},{column})" for row, column in _MOORE),
        "defaultDelayTime : 0",
        "initialValue : 0",
        "localTransition : rules",
        *keys,
        "[rules]",
        *(f"rule : {rule}" for rule in rules),
    ]
    path.write_text("\n".join(lines) + "\n")
    return path
