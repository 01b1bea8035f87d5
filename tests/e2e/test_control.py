"""Pauses, steps and breakpoints, through the CLI, grpcurl and the Python client."""

import json
import shutil
import time
from pathlib import Path

import pytest

from devsbridge import Breakpoint, BrokerError, Client, Domain, Experiment, InputEvent, SessionState

SCHEMES = ["conservative", "lockstep", "risk-free", "optimistic"]
HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _models(workspace):
    for name in ("models.py", "debugging_models.py"):
        shutil.copy(HERE / name, workspace.path)


def domain(name, model, keys=""):
    file = "models.py" if model in ("Mixer", "Relay", "Clock") else "debugging_models.py"
    return f'[domains.{name}]\nengine = "python"\nmodel = "{file}:{model}"\n{keys}\n'


def pipeline(workspace, top="until = 10", gate="", clock=""):
    text = (
        f'{top}\nlinks = ["clock.tick -> gate.in"]\n{domain("clock", "Witness", clock)}{domain("gate", "Gate", gate)}'
    )
    return workspace.write("pipeline.toml", text).name


def ring(workspace, schemes):
    links = 'links = ["a.out -> b.in", "b.out -> c.in", "c.out -> a.in", "a.out -> c.in", "clock.tick -> a.in"]'
    parts = [
        domain(name, "Mixer", f'params = {{ state = {state} }}\nscheme = "{scheme}"')
        for name, state, scheme in zip("abc", (301, 777, 1025), schemes, strict=True)
    ]
    return workspace.write("ring.toml", f"until = 30\n{links}\n{''.join(parts)}{domain('clock', 'Clock')}").name


def tag(value):
    return value and (value["time"], value["microstep"])


class LocalRun:
    """`devsbridge run` in the background, and the commands that reach it by its folder."""

    def __init__(self, workspace, file, *options):
        self.workspace = workspace
        self.process = workspace.start_devsbridge("run", file, "--out", "live", *options)
        self.settings = workspace.settings("live/client@broker.env")

    def command(self, verb, *arguments):
        return self.workspace.devsbridge("sessions", verb, "live", *arguments, out="live")

    def ask(self, verb, *arguments):
        result = self.command(verb, *arguments, "--json")
        assert result.code == 0, result.stderr
        return json.loads(result.stdout)

    def await_pause(self):
        self.workspace.wait_until(lambda: (self.ask("inspect")["pause"] or {}).get("reached"))
        return self.ask("inspect")["pause"]

    @property
    def results(self):
        return self.command("inspect")

    def finish(self):
        self.ask("break", "--clear")
        self.ask("resume")
        result = self.workspace.finish(self.process, "live")
        assert result.code == 0, result.stderr
        return result


@pytest.mark.parametrize("schemes", [[scheme] * 3 for scheme in SCHEMES] + [SCHEMES[1:]], ids="+".join)
def test_each_pause_cuts_the_trace_of_a_plain_run(workspace, schemes):
    file = ring(workspace, schemes)
    rows = workspace.run(file).rows
    live = LocalRun(workspace, file, "--paused")

    def cut_of(session):
        pause = session["pause"]
        assert pause["reached"]
        assert not pause["ahead"]
        cut = tag(pause["cut"])
        assert live.results.rows == [row for row in rows if row[:2] < cut]
        assert all(tag(it["last"]) < cut for it in session["domains"] if it["last"])
        return cut

    assert tag(live.await_pause()["cut"]) == (0, 0)
    assert cut_of(live.ask("resume", "--until", "5.1")) == (5.1, 0)
    upcoming = live.ask("inspect")["pause"]["next"]
    stepped = live.ask("step")
    assert stepped["pause"]["last"] == upcoming
    cut_of(stepped)
    time, microstep, model, port, value = next(row for row in rows if row[0] > 12 and row[2] == "b")
    live.ask("break", f"{model}.{port}={value}")
    hit = live.ask("resume", "--wait")
    assert hit["pause"]["hit"] == {"model": "b", "port": "out", "value": str(value)}
    assert cut_of(hit) == (time, microstep + 1)
    assert live.finish().rows == rows


def test_a_breakpoint_stops_a_domain_that_could_have_run_to_the_end(workspace):
    live = LocalRun(workspace, pipeline(workspace), "--break", "gate.out=4")
    assert tag(live.await_pause()["last"]) == (4, 1)
    assert live.results.log("clock").splitlines()[-2:] == ["output 4", "transition 4"]
    live.ask("break", "gate.in", "--clear")
    assert live.command("resume", "--wait").stdout == (
        "Paused after time 5, microstep 0, where `gate.in` carried 5. The next step is at time 5, microstep 1.\n"
    )
    assert live.results.rows[-1] == (5, 0, "clock", "tick", 5)
    result = live.finish()
    assert "devsbridge sessions step|resume|pause|break live" in result.stderr
    assert "where `gate.out` carried 4" in result.stderr
    assert not list(result.out.glob("*.env"))


@pytest.mark.parametrize("at_once", [False, True])
def test_a_pause_waits_for_the_slowest_or_cuts_there(workspace, at_once):
    live = LocalRun(workspace, pipeline(workspace, gate="params = { at = 3, nap = 0.02 }"))
    workspace.wait_until((workspace.path / "held").exists)
    workspace.wait_until(lambda: live.ask("inspect")["domains"][0]["state"] == "PASSIVE")
    pausing = workspace.start_devsbridge("sessions", "pause", "live", "--json", *["--at-once"] * at_once)
    workspace.wait_until(lambda: live.ask("inspect")["pause"])
    assert not live.ask("inspect")["pause"]["reached"]
    workspace.write("open", "")
    pause = json.loads(workspace.finish(pausing).stdout)["pause"]
    assert (tag(pause["last"]), pause["ahead"]) == (((3, 0), ["clock"]) if at_once else ((10, 0), []))
    assert live.results.rows[-1][:3] == (*tag(pause["last"]), "clock")
    assert len(live.finish().rows) == 20


def test_an_event_inserted_in_a_pause_comes_at_the_cut_and_no_time_limit_fires(workspace):
    live = LocalRun(workspace, pipeline(workspace, 'until = 4\nstep_timeout = "3s"'), "--pause-at", "2.5")
    live.await_pause()
    late = live.command("inject", "gate.in", "7", "--at", "2.25")
    assert late.code == 2
    assert "the earliest open tag is time 2.5" in late.stderr
    assert tag(live.ask("inject", "gate.in", "99")["tags"][0]) == (2.5, 0)
    assert "has passed" in live.command("resume", "--until", "1").stderr
    time.sleep(3.2)
    assert tag(live.ask("step", "2")["pause"]["last"]) == (2.5, 1)
    result = live.finish()
    assert (2.5, 1, "gate", "out", 99) in result.rows
    assert result.summary["wall_time"]["paused"] >= 3.2
    assert workspace.run("pipeline.toml", "--events", "live/recorded.ev").rows == result.rows


def test_a_pause_stops_the_clock_of_a_real_time_run(workspace):
    options = ("--realtime", "10", "--max-lag", "2s", "--on-lag", "fail", "--break", "clock.tick=2")
    live = LocalRun(workspace, pipeline(workspace), *options)
    live.await_pause()
    time.sleep(2.5)
    assert tag(live.ask("step", "3")["pause"]["last"]) == (3, 1)
    ((when, _),) = map(tag, live.ask("inject", "gate.in", "99")["tags"])
    assert live.ask("resume", "--until", when + 0.5)["pause"]["reason"] == "TIME"
    result = live.finish()
    assert len(result.rows) == 21
    assert result.summary["run_seconds"] - result.summary["wall_time"]["paused"] >= 0.6


def test_a_site_is_cut_with_the_rest_and_takes_no_orders_of_its_own(workspace):
    inner = f'outputs = ["out"]\nlinks = ["clock.tick -> out"]\n{domain("clock", "Witness")}'
    workspace.write("site.toml", inner)
    outer = '[domains.site]\nengine = "broker"\nmodel = "site.toml"\n' + domain("gate", "Gate")
    file = workspace.write("outer.toml", f'until = 6\nlinks = ["site.out -> gate.in"]\n{outer}').name
    live = LocalRun(workspace, file, "--break", "site.clock.tick=3")
    assert tag(live.await_pause()["last"]) == (3, 0)
    assert (workspace.path / "live/logs/site.site/logs/clock.log").read_text().splitlines()[-1] == "transition 3"
    refused = workspace.devsbridge("sessions", "step", "live/logs/site.site")
    assert refused.code == 2
    assert "control that one" in refused.stderr
    assert live.finish().rows == workspace.run(file).rows


@pytest.mark.parametrize("example", ["gpt/java.toml", "gpt/adevs.toml", "own-loop/experiment.toml"])
def test_other_sdks_and_programs_with_their_own_loop_are_stepped_too(workspace, root, example):
    file = root / "examples" / example
    rows = workspace.run(file).rows
    live = LocalRun(workspace, file, "--paused")
    for _ in range(3):
        cut = tag(live.ask("step", "4")["pause"]["cut"])
        assert live.results.rows == [row for row in rows if row[:2] < cut]
    assert live.finish().rows == rows


def test_a_breakpoint_can_name_a_cell(workspace, root):
    options = (root / "examples/fire/fire.ma", "--until", "20m", "--partitions", "2", "--trace")
    rows = workspace.run(*options).rows
    time, microstep, model, port, _ = rows[-1]
    first = next(row for row in rows if row[2:4] == (model, port) and row[0] > 0)
    live = LocalRun(workspace, *options, "--pause-at", "0")
    live.await_pause()
    live.ask("break", f"{model}.{port}")
    assert tag(live.ask("resume", "--wait")["pause"]["last"]) == first[:2] <= (time, microstep)
    assert live.finish().rows == rows


def test_a_run_says_when_no_breakpoint_was_met(workspace, root):
    result = workspace.run(root / "examples/fire/fire.ma", "--break", "forest(5,8).out")
    assert (result.code, "no breakpoint was met" in result.stderr) == (0, True)


def test_a_breakpoint_that_could_never_be_met_is_refused(workspace):
    result = workspace.run(pipeline(workspace), "--break", "gate.oot")
    assert result.code == 2
    assert "did you mean `gate.out`?" in result.stderr
    live = LocalRun(workspace, "pipeline.toml", "--paused")
    live.await_pause()
    for text, cause in [("clok.tick", "did you mean `clock.tick`?"), ("tick", "domain.port"), ("a.b=x y", "value")]:
        refused = live.command("break", text)
        assert refused.code == 2
        assert cause in refused.stderr
    assert live.ask("step", "1000")["status"] in ("DONE", "STOPPING")


def test_a_run_that_is_stopped_in_a_pause_keeps_the_rows_before_the_cut(workspace):
    live = LocalRun(workspace, pipeline(workspace), "--pause-at", "2")
    live.await_pause()
    live.process.terminate()
    result = workspace.finish(live.process, "live")
    assert (result.code, result.summary["status"], len(result.rows)) == (130, "ABORTED", 4)
    assert "no local run is under way" in live.command("step").stderr


def test_a_pause_outlasts_the_broker_and_a_worker(workspace, broker):
    file = pipeline(workspace, gate="restarts = 1", clock="restarts = 1")
    rows, worker = workspace.run(file).rows, broker.start_worker()
    session = broker.detach(file, "--break", "gate.out=3", "--break", "gate.out=6")
    workspace.wait_until(lambda: (broker.ask("sessions", "inspect", session)["pause"] or {}).get("reached"))
    before = broker.ask("sessions", "step", session)
    broker.kill()
    broker.start()
    after = broker.ask("sessions", "inspect", session)
    assert [after[key] for key in ("pause", "breakpoints", "events")] == [before["pause"], before["breakpoints"], 7]
    assert "PAUSED" in broker.command("sessions", "list").stdout
    assert tag(broker.ask("sessions", "step", session)["pause"]["last"]) == (4, 1)
    worker.terminate()
    time.sleep(0.2)
    worker.terminate()
    broker.start_worker()
    assert tag(broker.ask("sessions", "resume", session, "--wait")["pause"]["last"]) == (6, 1)
    assert broker.ask("sessions", "resume", session, "--wait")["status"] == "DONE"
    fetched = broker.command("sessions", "fetch", session, "--out", "out")
    assert (fetched.rows, fetched.summary["restarts"]) == (rows, {"clock": 1, "gate": 1})
    assert "has ended" in broker.command("sessions", "pause", session).stderr


def test_grpcurl_controls_a_session_and_a_viewer_cannot(workspace, broker, root):
    broker.start_worker()
    session = broker.detach(pipeline(workspace), "--paused")

    def call(method, token=broker.token, **fields):
        request = json.dumps({"session_id": session, **fields})
        words = ("-plaintext", "-H", f"authorization: Bearer {token}", "-d", request, broker.address)
        return workspace.finish(workspace.start("grpcurl", *words, f"devsbridge.v1.SessionService/{method}"))

    def pause_after(method, **fields):
        return json.loads(call(method, wait=True, **fields).stdout)["session"]["pause"]

    assert pause_after("StepSession", count=2)["last"] == {"time": 1, "microstep": 1}
    call("SetBreakpoints", breakpoints=[{"port": "clock.tick", "value": {"double_value": 5}}])
    assert pause_after("ResumeSession", until=8)["hit"]["value"] == {"intValue": "5"}
    assert pause_after("PauseSession")["reason"] == "PAUSE_REASON_BREAKPOINT"
    assert "InvalidArgument" in call("ResumeSession", until="NaN").stderr
    broker.command("users", "add", "guest", "--role", "viewer", "--workspace", "*")
    token = broker.command("tokens", "create", "--user", "guest").stdout.strip()
    for method in ("PauseSession", "ResumeSession", "StepSession", "SetBreakpoints"):
        assert "PermissionDenied" in call(method, token).stderr


def test_the_python_client_controls_a_session(workspace, broker):
    broker.start_worker()
    clock, gate = (Domain(engine="python", model=f"debugging_models.py:{name}") for name in ("Witness", "Gate"))
    experiment = Experiment(domains={"clock": clock, "gate": gate}, links=["clock.tick -> gate.in"], until=5)
    with Client(broker.address, broker.token) as client, client.create(experiment) as session:
        session.upload(workspace.path / "debugging_models.py")
        assert not session.pause().pause.reached
        session.start()
        assert session.step().pause.last == (1, 0)
        points = [Breakpoint("gate.out", None), Breakpoint("gate.out", 3)]
        assert session.set_breakpoints(*points).breakpoints == points
        status = session.resume(wait=True)
        assert (status.pause.reason, status.pause.hit) == ("BREAKPOINT", (3, 1, "gate", "out", 3))
        assert (status.domains["clock"].next, status.domains["gate"].horizon) == ((4, 0), (4, 0))
        assert session.set_breakpoints("gate.in").breakpoints == [Breakpoint("gate.in")]
        assert session.insert(InputEvent("gate.in", 8, time=3.5)) == [(3.5, 0)]
        assert session.resume(4.5).pause.hit == (3.5, 0, "gate", "in", 8)
        with pytest.raises(BrokerError) as late:
            session.resume(1)
        assert late.value.code == "OUT_OF_RANGE"
        session.set_breakpoints()
        assert session.resume(wait=True).state is SessionState.DONE
        assert session.dataframe().query("model == 'gate'").number.tolist() == [1, 2, 3, 8, 4, 5]
