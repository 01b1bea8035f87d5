"""Processes are killed and connections cut, and the results are still the bytes of the undisturbed run.

DEVSBRIDGE_TEST_FAULTS says how many faults the seeded runs suffer in all. The default is a sample; 100 is the whole.
"""

import itertools
import os
import random
import re
import signal
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from typing import NamedTuple

import pytest

from devsbridge.v1.session_pb2 import FAILURE_KIND_BROKER, FAILURE_KIND_DIVERGED, FAILURE_KIND_DOMAIN_LOST

from .federations import UNTIL, Federation
from .fleet import Fleet, is_alive
from .lab import PATIENCE, state

FAULTS = int(os.environ.get("DEVSBRIDGE_TEST_FAULTS", 12))

# How far the run may go past the point of a fault. It is mostly in full flow when it is hit, and can never have ended.
LEEWAY = 20

# A domain that misses this short timeout on a loaded machine is started again, to the same results.
RESTARTING = {"restarts": 30, "reconnect_timeout": 3}
SETTINGS = {
    "snapshots": {**RESTARTING, "snapshot_interval": 0.05},
    "replay": {**RESTARTING, "snapshot_interval": "off"},
    "resume": {"reconnect_timeout": PATIENCE},
    "optimistic": {"reconnect_timeout": PATIENCE, "scheme": "optimistic"},
}


class Plan(NamedTuple):
    seed: int
    shape: str
    mode: str
    inserts: bool
    faults: tuple[str, ...]
    """Each is a method of `Saboteur`. "domain+X" is X while the domain is catching up, and counts as two."""

    def __str__(self):
        return "-".join([str(self.seed), self.shape, self.mode, *["inserts"] * self.inserts, *self.faults])


SAMPLE = [
    Plan(0, "engines", "snapshots", False, ("domain", "broker", "worker")),
    Plan(1, "pipeline", "snapshots", True, ("cut", "domain")),
    Plan(2, "ring", "replay", False, ("domain+broker",)),
    Plan(3, "engines", "optimistic", False, ("broker", "cut")),
    Plan(4, "ring", "resume", True, ("cut", "broker", "cut")),
]


def random_plan(seed):
    rng = random.Random(seed)
    mode = ("snapshots", "replay", "optimistic", "snapshots", "replay", "resume", "snapshots")[seed % 7]
    kinds = ["broker", "cut"] + ["domain", "domain", "worker"] * ("restarts" in SETTINGS[mode])
    faults = rng.choices(kinds, k=rng.randint(1, 4))
    if mode == "replay":
        faults[-1] = f"domain+{('domain', 'worker', 'cut', 'broker')[seed % 4]}"
    return Plan(seed, ("ring", "pipeline", "engines")[seed % 3], mode, rng.random() < 0.4, tuple(faults))


def plans():
    left = FAULTS
    for plan in itertools.chain(SAMPLE, map(random_plan, itertools.count(len(SAMPLE)))):
        if left <= 0:
            return
        left -= sum(len(fault.split("+")) for fault in plan.faults)
        yield plan


class Saboteur:
    """Causes faults, and checks that each one hit the running session."""

    def __init__(self, fleet, federation, rng):
        self._fleet, self._federation, self._rng = fleet, federation, rng

    def strike(self, fault):
        victim = self._rng.choice(sorted(self._federation.engines))
        if "+" not in fault:
            getattr(self, fault)(victim)
        else:
            trap = self._federation.control / f"a.trap-{self._rng.randrange(5)}"
            trap.touch()
            self.domain("a")
            self._fleet.wait_for(lambda _: trap.read_text() == "sprung")
            self._fleet.wait_for_domain("a", "CATCHING_UP")
            getattr(self, fault.removeprefix("domain+"))("a")
            trap.unlink()
        self._fleet.wait_for(lambda session: session.progress.time < UNTIL)

    def domain(self, victim):
        before = self._fleet.launches()
        self._fleet.kill_domain(self._federation, victim)
        self._fleet.wait_for_relaunch([victim], before)

    def worker(self, victim):
        fleet, engine = self._fleet, self._federation.engines[victim]
        before, processes = fleet.launches(), fleet.domain_processes(engine)
        assert victim in processes
        fleet.workers[engine].kill()
        fleet.start_worker(engine)
        fleet.wait_for_relaunch(processes, before)
        fleet.workspace.wait_until(lambda: not any(map(is_alive, processes.values())))

    def broker(self, _):
        assert self._fleet.end_broker() == -signal.SIGKILL
        self._fleet.start_broker()

    def cut(self, _):
        losing = self._rng.choice([(), ("up",), ("down",), ("up", "down")])
        assert self._fleet.proxy.cut(losing) > len(self._federation.engines)


@pytest.fixture
def fleet(workspace, binary):
    with Fleet(workspace, binary) as fleet:
        yield fleet


def run_up_to(fleet, federation, time):
    federation.open_gate(time + LEEWAY)
    fleet.begin(federation)
    fleet.wait_for_time(time)


def insert(fleet, federation, value, last):
    """Inserts an event as early as can be, and gives it with the time that it got."""
    event = {"port": "a.in", "value": {"int_value": value}}
    with ThreadPoolExecutor() as pool:
        call = pool.submit(fleet.admin.call, "InsertEvents", session_id=fleet.session_id, events=[event], last=last)
        # The broker first waits for every answer that it is owed, and a pacer at the gate owes one.
        pause = 0.1
        while wait([call], pause).not_done:
            federation.open_gate(federation.gate + 1)
            pause *= 2
    [tag] = call.result().tags
    return f"{tag.time}/{tag.microstep}", value


def stored(fleet, session_id):
    """All that the broker keeps of a finished session."""
    admin = fleet.admin
    session = admin.get(session_id)
    parts = {name: admin.call("DownloadFile", session_id=session_id, name=name) for name in session.files}
    uploads = [part.chunk for part in admin.call("DownloadModelFiles", session_id=session_id)]
    return {
        "session": (state(session), session.create_time, session.progress, session.failure),
        "files": {name: b"".join(part.data for part in file) for name, file in parts.items()},
        "uploads": uploads,
        "model": admin.call("GetModelStructure", session_id=session_id).model,
        "events": list(admin.events(session_id)),
    }


@pytest.mark.parametrize("plan", list(plans()), ids=str)
def test_faults_leave_the_results_as_they_were(workspace, fleet, plan):
    rng = random.Random(plan.seed)
    federation = Federation(workspace, plan.shape, keep_open=plan.inserts, **SETTINGS[plan.mode])
    slots = sorted(rng.sample(range(10, UNTIL - 2 * LEEWAY, LEEWAY + 15), len(plan.faults)))
    points = [slot + rng.randrange(10) for slot in slots]
    federation.open_gate(points[0] + LEEWAY)
    fleet.start_broker()
    fleet.begin(federation)
    saboteur, events = Saboteur(fleet, federation, rng), []
    for point, fault in zip(points, plan.faults, strict=True):
        federation.open_gate(point + LEEWAY)
        fleet.wait_for_time(point)
        if plan.inserts:
            events.append(insert(fleet, federation, rng.randrange(1000), last=point == points[-1]))
        saboteur.strike(fault)
    federation.open_gate()

    assert fleet.results() == federation.undisturbed(events)
    if plan.mode == "optimistic":
        assert fleet.session().progress.rollbacks > 0


@pytest.mark.parametrize("shape", ["ring", "pipeline", "engines"])
def test_the_federations_feel_the_order_of_a_bag(workspace, shape):
    """Without this, equal results would prove little."""
    federation = Federation(workspace, shape)
    one, other = (federation.undisturbed([(5, first), (5, 3 - first)]).splitlines() for first in (1, 2))
    for name in federation.engines.keys() - {"pacer"}:
        last = [next(row for row in reversed(rows) if f",{name},".encode() in row) for rows in (one, other)]
        assert last[0] != last[1]


@pytest.mark.parametrize("mode", ["snapshots", "replay"])
def test_catching_up_starts_from_a_snapshot_where_there_is_one(workspace, fleet, mode):
    federation = Federation(workspace, "ring", **SETTINGS[mode] | {"reconnect_timeout": PATIENCE})
    expected = federation.undisturbed()
    fleet.start_broker()
    run_up_to(fleet, federation, 100)
    for victim in "ab":
        Saboteur(fleet, federation, None).domain(victim)
    federation.open_gate()
    result = fleet.finish()
    assert (result.out / "events.csv").read_bytes() == expected, result.stderr
    first, second = federation.first_steps("a")
    assert (first, second > 0) == (0, mode == "snapshots")
    assert result.log("b").count("starts afresh") == (1 if mode == "snapshots" else 2)


def test_a_model_that_diverges_on_replay_fails_the_run_with_that_explanation(workspace, fleet):
    federation = Federation(workspace, "single", model="Fickle", **SETTINGS["replay"])
    fleet.start_broker()
    run_up_to(fleet, federation, 50)
    fleet.kill_domain(federation, "a")
    federation.open_gate()
    result, failure = fleet.finish(), fleet.session().failure
    assert result.code == 1
    assert (failure.kind, failure.domain) == (FAILURE_KIND_DIVERGED, "a")
    assert "diverged" in result.stderr


def test_restarts_run_out(workspace, fleet):
    federation = Federation(workspace, "single", restarts=1, reconnect_timeout=PATIENCE)
    expected = federation.undisturbed()
    fleet.start_broker()
    run_up_to(fleet, federation, 50)
    Saboteur(fleet, federation, None).domain("a")
    federation.open_gate(100 + LEEWAY)
    fleet.wait_for_time(100)
    fleet.kill_domain(federation, "a")
    federation.open_gate()
    result, failure = fleet.finish(), fleet.session().failure
    assert result.code == 1
    assert (failure.kind, failure.domain) == (FAILURE_KIND_DOMAIN_LOST, "a")
    assert "restart" in result.stderr
    assert expected.startswith((result.out / "events.csv").read_bytes())
    assert result.rows[-1][0] >= 99


def test_built_in_domains_that_speculate_do_not_outlive_the_broker_and_the_run_says_so(workspace, fleet):
    federation = Federation(workspace, "engines", **SETTINGS["optimistic"])
    federation.file.write_text(federation.file.read_text().replace('"conservative"', '"optimistic"'))
    fleet.start_broker()
    run_up_to(fleet, federation, 50)
    fleet.end_broker()
    fleet.start_broker()
    federation.open_gate()
    result = fleet.finish()
    assert result.code == 1
    assert "a domain that speculates cannot be caught up" in result.stderr


def test_a_slow_model_is_not_taken_for_dead(workspace, fleet):
    """With no time to reconnect and no restarts, one false alarm would fail the run."""
    federation = Federation(workspace, "single", model="Slow", reconnect_timeout=0)
    fleet.start_broker("--keepalive=1s")
    fleet.start_worker("python", url=f"http://127.0.0.1:{fleet.proxy.port}")
    fleet.begin(federation)
    assert fleet.results() == Federation(workspace, "single").undisturbed()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_finished_sessions_survive_a_restart(workspace, fleet, how):
    fleet.start_broker()
    fleet.begin(Federation(workspace, "ring", until=20))
    done, results = fleet.session_id, fleet.results()
    fleet.begin(Federation(workspace, "single", model="Missing"))
    assert fleet.finish().code != 0
    before = {session: stored(fleet, session) for session in (done, fleet.session_id)}
    assert before[done]["files"]["events.csv"] == results
    assert b"second ends with" in before[done]["files"]["logs/b.log"]
    assert "recovery_models.py" in [chunk.path for chunk in before[done]["uploads"]]
    fleet.end_broker(how)
    fleet.start_broker()
    assert {session: stored(fleet, session) for session in before} == before


@pytest.mark.parametrize("is_stuck", [False, True], ids=["in full flow", "with a domain that does not answer"])
def test_sigterm_drains_and_the_session_resumes(workspace, fleet, is_stuck):
    federation = Federation(workspace, "engines", reconnect_timeout=PATIENCE)
    expected = federation.undisturbed()
    trap = federation.control / "a.trap-300"
    if is_stuck:
        trap.touch()
    fleet.start_broker("--drain=1s")
    federation.open_gate(UNTIL - LEEWAY)
    fleet.begin(federation)
    fleet.wait_for(lambda session: trap.read_text() if is_stuck else session.progress.time >= 50)
    # The gate stays shut, so the broker can end only by its own limit.
    assert fleet.end_broker(signal.SIGTERM) == 0
    fleet.start_broker()
    fleet.wait_for(lambda session: session.progress.time < UNTIL)
    trap.unlink(missing_ok=True)
    federation.open_gate()
    assert fleet.results() == expected


@pytest.fixture(params=["small volume", "file size limit"])
def little_room(request, workspace):
    """Leaves a broker 8 MiB, and gives what its command must start with. Without the right to mount, it is a limit."""
    data = workspace.path / "data"
    data.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", data]
    if request.param == "small volume" and subprocess.run(mount, capture_output=True).returncode == 0:
        yield ()
        subprocess.run(["umount", "--lazy", data], check=True)
    else:
        # A write past the limit then fails as it does on a full disk, and does not end the process.
        yield ("sh", "-c", 'trap "" XFSZ; ulimit -f 16384; exec "$@"', "sh")


def test_a_full_disk_fails_the_run_clearly_and_damages_nothing(little_room, workspace, fleet):
    fleet.start_broker(prefix=little_room)
    fleet.begin(Federation(workspace, "ring", until=20))
    done, results = fleet.session_id, fleet.results()
    before = stored(fleet, done)

    fleet.begin(Federation(workspace, "single", model="Bulky"))
    failed, result = fleet.session_id, fleet.finish()
    assert result.code == 1
    assert re.search("No space left|File too large|disk is full", result.stderr), result.stderr
    assert fleet.session().failure.kind == FAILURE_KIND_BROKER
    assert stored(fleet, done) == before

    fleet.end_broker()
    fleet.start_broker(prefix=little_room)
    assert stored(fleet, done) == before
    assert state(fleet.admin.wait(failed)) == "ERROR"
    fleet.admin.call("CloseSession", session_id=failed)
    fleet.begin(Federation(workspace, "ring", until=20))
    assert fleet.results() == results

    assert fleet.end_broker(signal.SIGTERM) == 0
    [store] = (file for file in fleet.data.iterdir() if file.is_file() and file.read_bytes().startswith(b"SQLite"))
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_worker_whose_broker_is_gone_for_good_cleans_up(workspace, fleet):
    federation = Federation(workspace, "single")
    fleet.start_broker()
    fleet.start_worker("python", "--give-up=2s")
    worker = fleet.workers["python"]
    run_up_to(fleet, federation, 50)
    processes = fleet.domain_processes("python")
    assert sorted(processes) == ["a", "pacer"]
    assert list(worker.folder.rglob("recovery_models.py"))
    fleet.end_broker()
    assert worker.wait(PATIENCE) == 1
    assert "broker" in worker.log.read_text()
    # A killed process takes a moment to go. One that was left would wait a minute for the broker.
    workspace.wait_until(lambda: not any(map(is_alive, processes.values())), seconds=20)
    assert not list(worker.folder.rglob("*"))
