"""A results folder of devsbridge: whether its rows are the right ones, and how long its run took."""

import csv
import json
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from workloads import BenchmarkError


class Row(NamedTuple):
    """One line of events.csv."""

    time: float
    microstep: int
    model: str
    port: str
    value: object


def read(folder: Path) -> Iterator[Row]:
    """The rows, in the file's order."""
    with (folder / "events.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            yield Row(float(row["time"]), int(row["microstep"]), row["model"], row["port"], json.loads(row["value"]))


def verify(folder: Path, due: Iterable[Row]) -> None:
    """Refuses a run with a row that is wrong, missing or extra."""
    for number, (row, due_row) in enumerate(zip_longest(read(folder), due), start=1):
        if row != due_row:
            raise BenchmarkError(f"row {number} of {folder / 'events.csv'} is {row}, where {due_row} was due")


def run_seconds(folder: Path) -> float:
    """From the first grant to the end."""
    return float(json.loads((folder / "summary.json").read_text())["run_seconds"])
