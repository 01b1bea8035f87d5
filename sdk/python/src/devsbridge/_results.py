"""The rows of the results, from a broker or from a folder, and as a pandas DataFrame."""

import atexit
import base64
import json
import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from devsbridge._names import suggestion

if TYPE_CHECKING:
    import pandas

    from devsbridge.v1 import session_pb2

# The csv module limits a cell's size by a setting that the whole process shares. No cell here has a line break.
_CELL = r'("[^"]*(?:""[^"]*)*"|[^",]*)'
_ROW = re.compile(rf"([^,]+),(\d+),{_CELL},{_CELL},{_CELL}")

# Each deletes a temporary folder when it is dropped.
_KEPT_FOLDERS: set[object] = set()
atexit.register(_KEPT_FOLDERS.clear)


class Event(NamedTuple):
    """One row of the results, with the columns of events.csv."""

    time: float
    microstep: int
    model: str
    port: str
    value: Any


class Result:
    """The results of `Experiment.run`, which are read from their folder when they are asked for.

    A temporary folder is deleted with this object or, once `folder` has been asked for, when Python exits.
    """

    def __init__(self, folder: Path, temporary: object = None) -> None:
        self._folder = folder
        self._temporary = temporary

    @property
    def folder(self) -> Path:
        """The folder with events.csv, summary.json and logs/."""
        if self._temporary is not None:
            # The path may outlive this object, as in `experiment.run().folder`.
            _KEPT_FOLDERS.add(self._temporary)
        return self._folder

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json has, such as `status`, `end_time`, `events` and `run_seconds`."""
        summary: dict[str, Any] = json.loads((self._folder / "summary.json").read_bytes())
        return summary

    def events(self) -> list[Event]:
        """Every output of every domain, in the order of their tags."""
        flaws: list[str] = []
        events = list(_rows(self._folder / "events.csv", flaws))
        for flaw in flaws:
            warnings.warn(flaw, stacklevel=2)
        return events

    def dataframe(self) -> "pandas.DataFrame":
        """The same for pandas, with one more column, `number`: the value as a float, or NaN where it is no number."""
        return dataframe(self.events())

    def log(self, domain: str) -> str:
        """What a domain has printed."""
        logs = {file.stem: file for file in self._folder.glob("logs/*.log")}
        if domain not in logs:
            raise KeyError(f"there is no log of a domain `{domain}`; {suggestion(domain, sorted(logs))}")
        return logs[domain].read_text(encoding="utf-8", errors="replace")

    def __reduce__(self) -> tuple[Any, ...]:
        if self._temporary is not None:
            raise TypeError("a Result in a temporary folder cannot be copied; use its events, or give `out` to `run`")
        return Result, (self._folder,)

    def __repr__(self) -> str:
        try:
            summary = self.summary
            events = "1 event" if summary["events"] == 1 else f"{summary['events']} events"
            return f"<Result {summary['status']}: {events} up to time {summary['end_time']}>"
        except (OSError, ValueError, KeyError):
            return f"<Result in {self._folder}>"


def read_event(row: "session_pb2.Event") -> Event:
    # Only the client needs protobuf.
    from devsbridge import _values

    return Event(row.tag.time, row.tag.microstep, row.model, row.port, _values.read(row.value))


def read_dataframe(folder: str | os.PathLike[str]) -> "pandas.DataFrame":
    """The events of a results folder, as `Session.dataframe` gives them.

    A partial or damaged folder gives the rows that can be read, and a warning that says what is missing.
    """
    flaws: list[str] = []
    frame = dataframe(_rows(Path(folder, "events.csv"), flaws))
    for flaw in flaws or _shortfalls(Path(folder, "summary.json"), len(frame)):
        warnings.warn(flaw, stacklevel=2)
    return frame


def dataframe(events: Iterable[Event]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError as error:
        raise ImportError("a DataFrame needs pandas; install it with `pip install pandas`") from error
    times, microsteps, models, ports, values = list(zip(*events, strict=True)) or [()] * 5
    columns = {
        "time": pandas.Series(times, dtype="float64"),
        "microstep": pandas.Series(microsteps, dtype="int64"),
        "model": pandas.Series(models, dtype="string"),
        "port": pandas.Series(ports, dtype="string"),
        # As objects, since pandas would turn whole numbers into floats where a column has both.
        "value": pandas.Series(values, dtype="object"),
        "number": pandas.Series(list(map(_number, values)), dtype="float64"),
    }
    return pandas.DataFrame(columns)


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, (int, float)) else math.nan
    except OverflowError:
        return math.nan


def _rows(path: Path, flaws: list[str]) -> Iterator[Event]:
    with path.open("rb") as file:
        if file.readline().decode("utf-8-sig", "replace").strip() != ",".join(Event._fields):
            raise ValueError(f"the first line of {path} is not `{','.join(Event._fields)}`")
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):
                flaws.append(f"{path} ends in the middle of line {number}")
                return
            try:
                yield _parse(line.decode().rstrip("\r\n"))
            except ValueError:
                flaws.append(f"{path} is damaged at line {number}, and is read up to there")
                return


def _parse(line: str) -> Event:
    if not (row := _ROW.fullmatch(line)):
        raise ValueError(line)
    time, microstep, model, port, text = (
        cell[1:-1].replace('""', '"') if cell.startswith('"') else cell for cell in row.groups()
    )
    match value := json.loads(text):
        case {"$bytes": str(encoded)} if len(value) == 1:
            value = base64.b64decode(encoded)
        case {"$double": "NaN" | "Infinity" | "-Infinity" as name} if len(value) == 1:
            value = float(name)
    return Event(float(time), int(microstep), model, port, value)


def _shortfalls(path: Path, rows: int) -> list[str]:
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        status, written = summary["status"], summary["events"]
    except (OSError, ValueError, KeyError, TypeError):
        return [f"{path} is missing or damaged, so it is not known whether the run was whole"]
    if status != "DONE":
        return [f"the results are partial: {path} says {status}"]
    return [] if rows == written else [f"{rows} rows can be read, and {path} says that the run wrote {written}"]
