"""The web console in headless Chromium: watching and steering a run."""

# ruff: noqa: F811  (the fixtures are imported)

import re
import signal
from collections import Counter

import pytest
from playwright.sync_api import expect

from .browsing import MARKUP, chromium, tab  # noqa: F401
from .lab import ADMIN_TOKEN, COUNTER, Lab, model
from .test_docs import blocks


@pytest.fixture
def lab(workspace, binary):
    with Lab(workspace, binary) as lab:
        lab.serve()
        yield lab


def start_with_ui(workspace, *arguments, env=None):
    """A local run, and the link that it prints."""
    process = workspace.start_devsbridge(
        "run", *arguments, "--out", "out", "--ui", env={"BROWSER": "none", **(env or {})}
    )
    return process, next(line for line in process.stderr if line.startswith("Console: ")).split()[1]


def interrupt_once_it_lingers(workspace, process):
    assert any("stays up" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    return workspace.finish(process)


def test_log_in_and_watch_pause_step_and_inject(lab, chain, tab):
    lab.worker({"DEVSBRIDGE_TOKEN": ADMIN_TOKEN})
    lab.user("ada", password="correct horse")
    options = ("--detach", "--realtime", "4", "--workspace", "ada")
    session = lab.devsbridge("run", chain("until = 100000"), *options).stdout.strip()
    tab.log_in(lab.url, "correct horse", user="ada")
    tab.follow("experiment")
    tab.has_status("Running")
    expect(tab.page.locator(".edge.busy")).to_contain_text(re.compile(r"tick → in\d+ events"))

    tab.button("Pause").click()
    tab.has_status("Paused")
    pause = lab.admin.get(session).pause
    tab.shows(f"Paused after time {pause.last.time:g}. The next step is at {pause.next.time:g}.")
    tab.button("Step").click()
    tab.shows(f"Paused after time {pause.next.time:g}.")
    assert lab.admin.get(session).pause.last == pause.next

    tab.ask("Inject", Port="relay.inn", Value="1")
    expect(tab.page.get_by_role("dialog").get_by_role("alert")).to_contain_text("did you mean")
    tab.button("Cancel").click()
    goal = int(pause.next.time) + 3
    tab.ask("Inject", Port="relay.in", Value='"by hand"', Time=f"{goal - 1}.75")
    tab.shows(f"Inserted at time {goal - 1}.75.")
    tab.ask("Run to", Time=f"{goal + 1}s")
    tab.shows(f"Paused after time {goal + 1}.")
    tab.follow("Events")
    tab.shows('"by hand"')
    events = lab.admin.events(session)
    assert [(it.model, it.port) for it in events if it.value.string_value == "by hand"] == [("relay", "out")]
    assert tab.rows("Events")[-1][:5] == [str(len(events)), str(goal + 1), "0", "clock", "tick"]

    tab.ask("Breakpoints", Port="clock.tick", Value=str(goal + 2))
    expect(tab.page.get_by_role("dialog")).to_have_count(0)
    tab.button("Resume").click()
    tab.shows(f"Paused after time {goal + 3}. Breakpoint: clock.tick carried {goal + 2}.")
    tab.page.get_by_role("button", name="Stop").click()
    tab.button("Stop").click()
    tab.has_status("Stopped")
    expect(tab.page.get_by_role("group", name="Controls")).to_be_hidden()


def test_the_fire_models_slider_and_downloads(workspace, root, tab):
    process, link = start_with_ui(workspace, root / "examples/fire/fire.ma", "--trace", "--partitions", "2")
    tab.page.goto(link)
    tab.has_status("Done")
    tab.follow("Cells")
    tab.shows("12 × 16 cells")  # noqa: RUF001
    slider, seen = tab.page.get_by_role("slider", name="Time"), {}
    for key in ("Home", "ArrowRight", "ArrowRight", "PageUp", "End"):
        slider.press(key)
        seen[float(slider.get_attribute("aria-valuetext").split()[1])] = tab.legend()

    tab.follow("Files")
    for name in ("events.csv", "report.html"):
        with tab.page.expect_download() as download:
            tab.button(f"Download {name}").click()
        download.value.save_as(workspace.path / name)
    result = interrupt_once_it_lingers(workspace, process)
    assert result.code == 0
    assert (workspace.path / "events.csv").read_bytes() == (result.out / "events.csv").read_bytes()
    assert len(seen) == 5
    for time, legend in seen.items():
        cells = {name: value for at, _, name, _, value in result.rows if at <= time and name.startswith("forest(")}
        assert legend == Counter(cells.values()), time
    tab.open_report(workspace.path)
    tab.has_status("Done")


def test_the_heat_map_follows_a_live_run(workspace, tab):
    endless = workspace.write("counter.ma", COUNTER.replace("< 5", "< 100000"))
    process, link = start_with_ui(workspace, endless, "--trace", "--realtime", "1")
    tab.page.goto(link)
    tab.follow("Cells")
    tab.shows("Point at a cell")
    tab.page.locator(".map").press("ArrowDown")
    tab.button("Pause").click()
    tab.has_status("Paused")
    last = int(re.search(r"after time (\d+)", tab.page.locator("main").inner_text())[1])
    tab.ask("Run to", Time=str(last + 1))
    tab.shows(f"Time {last + 1}", f"counter(0,0) = {last + 1}")
    process.send_signal(signal.SIGINT)
    assert workspace.finish(process).code == 130
    tab.shows("The broker does not answer")


def test_the_views_fall_behind_a_fast_run_and_catch_up_at_a_pause(workspace, tab):
    flood = '[domains.flood]\nengine = "_bench"\nparams = { sends = 1_000_000_000 }'
    _, link = start_with_ui(workspace, workspace.write("flood.toml", flood), "--paused")
    tab.page.goto(link)
    tab.follow("Events")
    tab.shows("Paused before the first step")
    tab.button("Resume").click()
    tab.shows("The run is fast")
    tab.button("Pause").click()
    tab.has_status("Paused")
    events = workspace.path / "out/events.csv"
    rows = events.read_bytes().count(b"\n") - 1
    tab.shows(f"to {rows:,} of {rows:,}.")
    expect(tab.button("Catch up")).to_have_count(0)
    events.unlink()


def test_a_failed_local_run_stays_up_with_its_last_words(workspace, chain, tab):
    experiment = chain(extra='params = { fault = "exit" }')
    process, link = start_with_ui(workspace, experiment, env={"PYTHONUNBUFFERED": "1"})
    tab.page.goto(link)
    tab.has_status("Failed")
    expect(tab.page.get_by_label("Details of the error")).to_contain_text("about to fail")
    tab.follow("Logs")
    expect(tab.page.get_by_label("Log", exact=True)).to_contain_text("about to fail")
    assert interrupt_once_it_lingers(workspace, process).code == 1


def test_the_timeline_and_the_plots_zoom_together(workspace, chain, tab):
    tab.page.goto(start_with_ui(workspace, chain("until = 101"))[1])
    tab.has_status("Done")
    tab.follow("Events")
    tab.shows("Rows 1 to 50 of 201")
    lane = tab.page.locator(".timeline svg").first
    width = lane.bounding_box()["width"]
    lane.drag_to(lane, source_position={"x": width * 0.396, "y": 9}, target_position={"x": width * 0.604, "y": 9})
    tab.shows("Rows 81 to 130 of 201")
    tab.follow("Plots")
    tab.shows("21 values from 40 to 60")
    tab.page.get_by_label("From", exact=True).fill("59.75")
    tab.page.keyboard.press("Enter")
    tab.shows("2 values from 59 to 60")
    tab.button("Whole run").click()
    tab.shows("101 values from 0 to 100")


def test_the_browser_gets_a_link_of_its_own_and_a_link_works_once(workspace, chain, tab, chromium):
    browser = workspace.write("browser", '#!/bin/sh\necho "$1" > link.new && mv link.new link\n')
    browser.chmod(0o755)
    _, printed = start_with_ui(workspace, chain(), env={"BROWSER": str(browser)})
    workspace.wait_until((workspace.path / "link").exists)
    tab.page.goto((workspace.path / "link").read_text().strip())
    tab.has_status("Done")
    assert "invitation" not in tab.page.url
    for heading in ("experiment", "Log in"):
        with chromium.new_page() as page:
            page.goto(printed)
            expect(page.get_by_role("heading", level=1)).to_have_text(heading)


def test_names_values_and_logs_stay_text(lab, workspace, tab):
    source = f"""
from devsbridge import Atomic
class Shouter(Atomic):
    outputs = {{"out": str}}
    said = False
    def time_advance(self): return 1
    def output(self): yield "out", {MARKUP!r}
    def internal(self):
        print({MARKUP!r})
        if self.said: raise ValueError({MARKUP!r})
        self.said = True
"""
    lab.worker({"DEVSBRIDGE_TOKEN": ADMIN_TOKEN})
    shouter = {"engine": "python", "model": "shouter.py:Shouter"}
    session = lab.admin.call("CreateSession", name=MARKUP, experiment={"model": model(constructor=shouter)}).session.id
    lab.admin.upload(session, {"shouter.py": source.encode()})
    lab.admin.call("StartSession", session_id=session)
    lab.admin.wait(session)
    assert lab.devsbridge("sessions", "fetch", session, "--out", "out").code == 0
    assert workspace.devsbridge("report", "out").code == 0

    def look_at_every_view():
        expect(tab.page.get_by_role("heading", level=1)).to_have_text(MARKUP)
        for view, part in [("Overview", ".notice.error"), ("Events", ".rows"), ("Logs", ".log")]:
            tab.follow(view)
            expect(tab.page.locator(part)).to_contain_text(MARKUP)
            tab.shows_markup_as_text()

    tab.log_in(lab.url, ADMIN_TOKEN)
    tab.shows_markup_as_text()
    tab.follow(MARKUP)
    look_at_every_view()
    with pytest.raises(Exception, match="TrustedHTML"):
        tab.page.evaluate("document.body.innerHTML = '<b>'")
    tab.open_report(workspace.path / "out")
    look_at_every_view()


def test_every_view_of_an_empty_session_fits_a_narrow_screen(lab, tab):
    tab.page.set_viewport_size({"width": 360, "height": 700})
    tab.log_in(lab.url, ADMIN_TOKEN)
    tab.shows("No sessions yet")
    session = lab.admin.call("CreateSession").session.id
    tab.follow("Unnamed")
    views = {
        "Overview": "no model yet",
        "Events": "No events yet",
        "Plots": "No port has carried a number yet",
        "Cells": "No cell spaces yet",
        "Logs": "No domain has printed anything yet",
        "Files": "events.csv",
    }
    for view, text in views.items():
        tab.follow(view)
        tab.shows(text)
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 360
    lab.admin.call("CloseSession", session_id=session)
    tab.shows("There is no such session")


def test_a_large_graph_shows_the_part_around_a_chosen_domain(lab, tab):
    def end(at, port):
        return {"component": f"d{at % 300}", "port": port}

    ring = model(**{f"d{at}": {} for at in range(300)})
    lab.admin.create(ring | {"links": [{"from": end(at, "out"), "to": end(at + 1, "in")} for at in range(300)]})
    tab.log_in(lab.url, ADMIN_TOKEN)
    tab.follow("Unnamed")
    tab.shows("The model has 300 domains and 300 links")
    tab.page.get_by_label("Around").select_option("d150")
    expect(tab.page.locator(".node .name").filter(has_text=re.compile("^d(149|150|151|0)$"))).to_have_count(3)


def test_the_commands_in_the_docs(workspace, root, binary):
    (workspace.path / "examples").symlink_to(root / "examples")
    [watch], [report] = (block.splitlines() for block in blocks(root / "docs/console.md", "sh"))
    process = workspace.start(binary, *watch.split()[1:], env={"BROWSER": "none"})
    assert interrupt_once_it_lingers(workspace, process).code == 0
    result = workspace.devsbridge(*report.split()[1:])
    assert (result.code, result.stdout, result.stderr) == (0, "Report: results/fire/report.html\n", "")
