"""A hundred sessions running at once on one standing broker: whether their results are right, and its memory."""

import logging
import time
from pathlib import Path

from cell_models import write_fire
from comparisons import Settings
from systems import standing
from table import UP, Cell, Column, Table
from workloads import BenchmarkError

_SESSIONS = 100
_PARTITIONS = 2
# Sessions take these in turn, so results that went to the wrong session would show.
_SIDES = range(8, 15)
_MOST_MEGABYTES = 300
_START_SECONDS = 120

_COLUMNS = [
    Column("sessions", "sessions", "{}"),
    Column("domains", "domains", "{}"),
    Column("broker_peak_rss_megabytes", "the broker's peak", "{:.0f} MB", UP),
    Column("target_met", f"under {_MOST_MEGABYTES} MB"),
]


def compare(settings: Settings) -> Table:
    """Each session is a split CD++ model, which is kept open until all of them are running."""
    count, folder = _SESSIONS // settings.divisor, settings.scratch / "sessions"
    logging.info("%s sessions at once", count)
    folder.mkdir()
    room = ["--max-sessions", str(count), "--cdpp-slots", str(count * _PARTITIONS)]
    with standing.serve(settings.binaries, folder / "data", *room) as broker:
        experiments = [_write_experiment(broker, folder, side) for side in _SIDES]
        expected = {}
        for at in range(count):
            file, rows = experiments[at % len(experiments)]
            expected[broker.command("run", file, "--broker", broker.url, "--detach")] = rows
        _await_running(broker, count)
        for session in expected:
            broker.command("sessions", "inject", session, "--last")
        for session, rows in expected.items():
            broker.command("sessions", "watch", session, "--status-only")
            broker.command("sessions", "fetch", session, "--out", folder / session)
            if (folder / session / "events.csv").read_bytes() != rows:
                raise BenchmarkError(f"the results of session {session} are not those of a local run")
        peak = broker.peak_rss_bytes()
    memory: list[Cell] = [peak / 1e6, peak / 1e6 < _MOST_MEGABYTES] if peak else [None, None]
    row: list[Cell] = [count, count * _PARTITIONS, *memory]
    return Table(_COLUMNS, [row])


def _write_experiment(broker: standing.StandingBroker, folder: Path, side: int) -> tuple[Path, bytes]:
    """An experiment that stays open, and the rows that a local run of its model gives."""
    file, out = folder / f"fire{side}.toml", folder / f"local{side}"
    domain = f'engine = "cdpp"\nmodel = "{write_fire(folder, side).name}"\npartitions = {_PARTITIONS}'
    text = f"trace = true\n[domains.fire]\n{domain}\n"
    file.write_text(text)
    broker.command("run", file, "--out", out)
    file.write_text(f"keep_open = true\n{text}")
    return file, (out / "events.csv").read_bytes()


def _await_running(broker: standing.StandingBroker, count: int) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while (states := [session["status"] for session in broker.sessions()]) != ["RUNNING"] * count:
        if time.monotonic() > deadline or not set(states) <= {"INIT", "RUNNING"}:
            raise BenchmarkError(f"only {states.count('RUNNING')} of {count} sessions ran at once")
        time.sleep(0.1)
