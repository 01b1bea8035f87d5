"""How long a large run takes to open, and what a watching console costs a local run. Both use headless Chromium."""

import json
import logging
import math
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median, quantiles

from playwright.sync_api import Browser, Page, sync_playwright

from cell_models import write_life
from comparisons import Settings
from systems import processes
from table import UP, Cell, Column, Table
from workloads import BenchmarkError, Workload

_EVENTS = 5_000_000
_MOST_SECONDS = 3
# Its 800 generations have a little over that many changes.
_LIFE_SIDE = 360

_WATCHED = (Workload("ring", domains=2, steps=60_000), Workload("pipeline", domains=4, steps=2_000_000))
_PAIRS_A_RUN = 3
_MOST_COST = 0.05

# By view, something that is there only once the view has been drawn from the run's rows.
_DRAWN = {
    "Overview": ".edge .traffic",
    "Events": ".rows tbody tr",
    "Plots": "figure [aria-label]",
    "Cells": ".legend li",
}

_OPENING_COLUMNS = [
    Column("run", "run"),
    Column("million_events", "events", "{:.1f} million"),
    Column("view", "view"),
    Column("console_seconds", "console", "{:.1f} s", UP),
    Column("report_seconds", "report", "{:.1f} s", UP),
    Column("report_megabytes", "its size", "{:.1f} MB", UP),
    Column("target_met", f"under {_MOST_SECONDS} s"),
]
_WATCHING_COLUMNS = [
    Column("workload", "workload"),
    Column("view", "view"),
    Column("cost", "median", "{:+.0%}", UP),
    Column("cost_lower_quartile", "lower quartile", "{:+.0%}", UP),
    Column("cost_upper_quartile", "upper quartile", "{:+.0%}", UP),
    Column("target_met", f"under {_MOST_COST:.0%}"),
]


def opening(settings: Settings) -> Table:
    """The time to draw a view of a large run."""
    return Table(_OPENING_COLUMNS, _in_a_browser(settings, _opening))


def watching(settings: Settings) -> Table:
    """The browser runs on the same cores as the run, and its work counts."""
    return Table(_WATCHING_COLUMNS, _in_a_browser(settings, _watching))


def _in_a_browser(settings: Settings, rows: Callable[[Settings, Browser], Iterator[list[Cell]]]) -> list[list[Cell]]:
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if not program:
        raise BenchmarkError("the console is measured in Chromium; install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        return list(rows(settings, browser))


def _opening(settings: Settings, browser: Browser) -> Iterator[list[Cell]]:
    """Until a view of a finished run is drawn, where nobody has looked yet. A report's time includes its writing."""
    events = _EVENTS // settings.divisor
    pipeline = _write_experiment(settings, Workload("pipeline", domains=4, steps=events // 4))
    side = round(_LIFE_SIDE / math.sqrt(settings.divisor))
    life = [str(write_life(settings.scratch, side)), "--trace", "--until", "80"]
    for name, arguments, view in [
        ("pipeline", pipeline, "Events"),
        ("pipeline", pipeline, "Plots"),
        (f"Life, {side} x {side}, traced", life, "Cells"),
    ]:
        logging.info("%s: opening the view %s", name, view)
        runs = [_open(settings, browser, arguments, view) for _ in range(settings.runs)]
        count, console, report, size = (median(figures) for figures in zip(*runs, strict=True))
        yield [name, count / 1e6, view, console, report, size / 1e6, max(console, report) < _MOST_SECONDS]


def _watching(settings: Settings, browser: Browser) -> Iterator[list[Cell]]:
    """Pairs of runs, in turns. Both are resumed from the console, which one of them then closes."""
    for full_size in (workload for workload in _WATCHED if workload.shape in settings.shapes):
        workload = replace(full_size, steps=full_size.steps // settings.divisor)
        for view in ("Overview", "Plots"):
            logging.info("%s: the cost of watching the view %s", workload, view)
            orders = ((at % 2 == 0, at % 2 == 1) for at in range(settings.runs * _PAIRS_A_RUN))
            pairs = [{watched: _time(settings, browser, workload, view, watched) for watched in it} for it in orders]
            lower, cost, upper = quantiles((pair[True] / pair[False] - 1 for pair in pairs), method="inclusive")
            yield [str(workload), view, cost, lower, upper, cost < _MOST_COST]


def _open(settings: Settings, browser: Browser, arguments: list[str], view: str) -> tuple[float, ...]:
    """The events, the seconds for the console and for the report, and the report's bytes."""
    with _local_run(settings, arguments) as run:
        run.await_line("The console stays up")
        with browser.new_page() as page:
            console = _seconds_to_draw(page, run.link, view)
    began = time.perf_counter()
    processes.run([settings.binaries / "devsbridge", "report", run.folder])
    writing, report = time.perf_counter() - began, run.folder / "report.html"
    with browser.new_page() as page:
        reading = _seconds_to_draw(page, report.as_uri(), view)
    events = json.loads((run.folder / "summary.json").read_text())["events"]
    return events, console, writing + reading, report.stat().st_size


def _seconds_to_draw(page: Page, url: str, view: str) -> float:
    began = time.perf_counter()
    page.goto(url)
    page.get_by_role("link", name=view).click()
    page.locator(_DRAWN[view]).first.wait_for()
    return time.perf_counter() - began


def _time(settings: Settings, browser: Browser, workload: Workload, view: str, is_watched: bool) -> float:
    """The seconds that one run takes, without its pause."""
    with _local_run(settings, [*_write_experiment(settings, workload), "--paused"]) as run, browser.new_page() as page:
        page.goto(run.link)
        page.get_by_role("link", name=view).click()
        page.get_by_text("Paused before the first step").wait_for()
        with page.expect_response("**/api/control"):
            page.get_by_role("button", name="Resume").click()
        if not is_watched:
            page.goto("about:blank")
        run.await_line("The console stays up")
        if is_watched:
            page.locator(_DRAWN[view]).first.wait_for()
    summary = json.loads((run.folder / "summary.json").read_text())
    workload.verify("devsbridge", summary["deliveries"])
    return float(summary["run_seconds"] - summary["wall_time"]["paused"])


def _write_experiment(settings: Settings, workload: Workload) -> list[str]:
    """The arguments with which `run` does what `bench` does for a ring or a pipeline."""
    is_ring, count = workload.shape == "ring", workload.domains
    links = [f"d{at}.out -> d{(at + 1) % count}.in" for at in range(count if is_ring else count - 1)]
    lines = [f"links = {json.dumps(links)}", *([f"until = {workload.steps}"] if is_ring else [])]
    for at in reversed(range(count)):
        lines += [f"[domains.d{at}]", 'engine = "_bench"']
        if at > 0 and not is_ring:
            lines.append(f"params = {{ stage = {at} }}")
    lines.append("params = { holds_token = true }" if is_ring else f"params = {{ sends = {workload.steps} }}")
    path = settings.scratch / f"{workload.shape}.toml"
    path.write_text("\n".join(lines) + "\n")
    return [str(path), "--transport=tcp", "--spin=off"]


@dataclass
class _LocalRun:
    """One `devsbridge run --ui`."""

    process: subprocess.Popen[str]
    folder: Path
    link: str = ""

    def await_line(self, start: str) -> str:
        """The next line of its standard error that starts so."""
        said = ""
        for line in self.process.stderr or ():
            if line.startswith(start):
                return line
            said += line
        raise BenchmarkError(f"devsbridge run ended early\n{said}".rstrip())


@contextmanager
def _local_run(settings: Settings, arguments: list[str]) -> Iterator[_LocalRun]:
    folder, environment = settings.scratch / "console", {**os.environ, "BROWSER": "none"}
    shutil.rmtree(folder, ignore_errors=True)
    words = [str(settings.binaries / "devsbridge"), "run", *arguments, "--ui", "--out", str(folder)]
    with subprocess.Popen(words, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as it:
        try:
            run = _LocalRun(it, folder)
            run.link = run.await_line("Console: ").split()[1]
            yield run
        finally:
            it.send_signal(signal.SIGINT)
            it.communicate()
    if it.returncode:
        raise BenchmarkError(f"devsbridge run ended with status {it.returncode}")
