"""How a standing broker shares its workers out, and what it must remember across a restart."""

import signal

import pytest

from .lab import ADMIN_TOKEN, COUNTER, ROOT, Lab, free_ports, model, state

AS_ADMIN = {"DEVSBRIDGE_TOKEN": ADMIN_TOKEN}
RELAY = {"engine": "python", "model": "models.py:Relay"}
CELLS = {"engine": "cdpp", "model": "counter.ma"}
NAPPER = """
import math, pathlib, time, devsbridge

class Napper(devsbridge.Atomic):
    advance = 1

    def __init__(self, folder):
        self.folder = pathlib.Path(folder)

    def time_advance(self):
        return self.advance

    def internal(self):
        (self.folder / "asleep").touch()
        while not (self.folder / "awake").exists():
            time.sleep(0.05)
        self.advance = math.inf
"""
FILES = {
    "models.py": (ROOT / "tests/e2e/models.py").read_bytes(),
    "counter.ma": COUNTER.encode(),
    "napper.py": NAPPER.encode(),
}


@pytest.fixture
def lab(workspace, binary):
    with Lab(workspace, binary) as lab:
        yield lab


def await_state(lab, session_id, expected):
    lab.workspace.wait_until(lambda: state(lab.admin.get(session_id)) == expected)


def test_a_waiting_run_keeps_only_the_slots_that_it_needs(lab):
    lab.serve()
    lab.worker(AS_ADMIN, slots=1)
    holder = lab.admin.start(model(relay=RELAY), FILES, keep_open=True)
    await_state(lab, holder, "RUNNING")
    waiting = lab.admin.start(model(relay=RELAY, cells=CELLS), FILES)
    assert state(lab.admin.wait(lab.admin.start(model(cells=CELLS), FILES))) == "DONE"
    assert lab.admin.get(waiting).queued
    lab.admin.call("InsertEvents", session_id=holder, last=True)
    assert state(lab.admin.wait(waiting)) == "DONE"


def test_two_runs_that_each_lose_half_their_slots_take_turns(lab):
    lab.serve()
    doomed = lab.worker(AS_ADMIN, slots=2)
    lab.worker(AS_ADMIN, slots=2)
    lab.workspace.wait_until(lambda: lab.broker.log.read_text().count('engine="python"') == 2)
    pair = model(a={**RELAY, "restarts": 1}, b={**RELAY, "restarts": 1})
    runs = [lab.admin.start(pair, FILES, keep_open=True, reconnect_timeout="1s") for _ in range(2)]
    for run in runs:
        await_state(lab, run, "RUNNING")
        assert len({domain.worker for domain in lab.admin.get(run).domains}) == 2
    doomed.kill()
    lab.workspace.wait_until(lambda: all(any(it.launch > 1 for it in lab.admin.get(run).domains) for run in runs))
    for run in runs:
        lab.admin.call("InsertEvents", session_id=run, last=True)
    assert [state(lab.admin.wait(run)) for run in runs] == ["DONE", "DONE"]


def test_a_step_that_outlasts_the_time_to_resume_is_not_taken_for_a_death(lab, workspace):
    [port] = free_ports(1)
    serve = [lab.binary, "serve", f"--listen=127.0.0.1:{port}", "--data", lab.data, "--drain=0s"]
    first = lab.start(*serve, env=AS_ADMIN)
    lab.url, lab.address = f"http://127.0.0.1:{port}", f"127.0.0.1:{port}"
    workspace.wait_until(first.out.read_text)
    lab.connect()
    lab.worker(AS_ADMIN)
    params = {"folder": {"stringValue": str(workspace.path)}}
    run = lab.admin.start(model(napper={"engine": "python", "model": "napper.py:Napper", "params": params}), FILES)
    workspace.wait_until((workspace.path / "asleep").exists)
    first.send_signal(signal.SIGTERM)
    first.wait()
    workspace.wait_until(lab.start(*serve, env=AS_ADMIN).out.read_text)
    lab.connect()
    # The time to resume is 15 s.
    workspace.wait_until(lambda: not 0 < lab.admin.get(run).domains[0].quiet_seconds < 17)
    (workspace.path / "awake").touch()
    assert state(lab.admin.wait(run)) == "DONE"


def test_an_event_that_was_refused_stays_refused_under_a_higher_limit(lab):
    lab.serve("--max-value-size=1KiB")
    run = lab.admin.create(model(relay=RELAY))
    event = {"port": "relay.in", "value": {"stringValue": "x" * 2000}}
    assert lab.admin.outcome("InsertEvents", session_id=run, events=[event])[0] == "INVALID_ARGUMENT"
    lab.restart("--max-value-size=1MiB")
    lab.worker(AS_ADMIN)
    lab.admin.upload(run, FILES)
    lab.admin.call("StartSession", session_id=run)
    assert (state(lab.admin.wait(run)), list(lab.admin.events(run))) == ("DONE", [])


def test_an_upload_that_is_cut_off_keeps_nothing(lab):
    lab.serve()
    run = lab.admin.create(model(relay=RELAY))
    code, _ = lab.admin.outcome("UploadModelFiles", session_id=run, chunk={"path": "half.py", "data": "aGFs"})
    assert (code, lab.admin.files(run)) == ("INVALID_ARGUMENT", [])
