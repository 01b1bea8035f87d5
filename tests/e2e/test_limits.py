"""The broker's limits, each met while another session goes on; and its metrics and logs."""

import base64
import hashlib
import json
import random
import re
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
import pytest
from prometheus_client.parser import text_string_to_metric_families

from .lab import COUNTER, PATIENCE, Lab, archive, basic, bearer, get, model, serving, state

KIB, MIB = 1 << 10, 1 << 20
MODEL = model(one={"inputs": [{"name": "in"}]})
MODELS = {"models.py": Path(__file__).with_name("models.py").read_bytes()}

# Passes on what comes to `in`, a millisecond later.
ECHO = b"""[top]
components : echo@Queue
in : in
out : out
link : in in@echo
link : out@echo out

[echo]
preparation : 00:00:00:001
"""

BULK = b"""
import hashlib, math, random
from devsbridge import Atomic

class Sender(Atomic):
    outputs = {"out": bytes}

    def __init__(self, size, count=1):
        self.size, self.count = size, count

    def time_advance(self):
        return 1 if self.count else math.inf

    def output(self):
        yield "out", random.Random(1).randbytes(self.size)

    def internal(self):
        self.count -= 1

class Digest(Atomic):
    inputs = {"in": bytes}
    outputs = {"out": str}
    digest = None

    def time_advance(self):
        return 0 if self.digest else math.inf

    def external(self, elapsed, inputs):
        self.digest = hashlib.sha256(inputs["in"][0]).hexdigest()

    def output(self):
        yield "out", self.digest

    def internal(self):
        self.digest = None
"""


@pytest.fixture
def lab(workspace, binary):
    with Lab(workspace, binary) as lab:
        yield lab


@contextmanager
def beside_a_run(lab, *options, env=None):
    """Starts the broker and gives Alice's calls. Bob's session is running before them, and ends well after them."""
    lab.serve(*options, env=env)
    bob = lab.caller(bearer(lab.user("bob")))
    echo = model(top={"engine": "cdpp", "model": "echo.ma"})
    session_id = bob.start(echo, {"echo.ma": ECHO}, keep_open=True)
    lab.workspace.wait_until(lambda: state(bob.get(session_id)) != "INIT")
    assert state(bob.get(session_id)) == "RUNNING", bob.get(session_id).failure
    yield lab.caller(bearer(lab.user("alice")))
    bob.call("InsertEvents", session_id=session_id, events=[{"port": "top.in", "value": {"doubleValue": 7}}], last=True)
    assert state(bob.wait(session_id)) == "DONE"
    assert [(event.model, event.port, event.value.double_value) for event in bob.events(session_id)] == [
        ("top", "out", 7)
    ]


def assert_refused(outcome, option):
    """A refusal says which setting would lift it."""
    code, message = outcome
    assert code == "RESOURCE_EXHAUSTED", message
    assert option in message


def events(count, text=""):
    return [{"time": 1, "port": "one.in", "value": {"stringValue": text}}] * count


def start_worker(lab):
    lab.worker({"DEVSBRIDGE_TOKEN": lab.user("pool", "worker", ["*"])})


def sender(size, count=1):
    return {
        "engine": "python",
        "model": "bulk.py:Sender",
        "params": {"size": {"intValue": size}, "count": {"intValue": count}},
    }


def test_a_value_of_64_mib_passes_whole(lab):
    with beside_a_run(lab) as alice:
        start_worker(lab)
        pair = model(
            sender={**sender(64 * MIB), "unrecorded": True}, digest={"engine": "python", "model": "bulk.py:Digest"}
        )
        pair["links"] = [{"from": {"component": "sender", "port": "out"}, "to": {"component": "digest", "port": "in"}}]
        session = alice.wait(alice.start(pair, {"bulk.py": BULK}))
        assert state(session) == "DONE", session.failure
        [event] = alice.events(session.id)
        assert event.value.string_value == hashlib.sha256(random.Random(1).randbytes(64 * MIB)).hexdigest()


def test_value_size(lab):
    with beside_a_run(lab, "--max-value-size=1KiB") as alice:
        session_id = alice.create(MODEL)
        assert alice.outcome("InsertEvents", session_id=session_id, events=events(1, "x" * KIB))[0] == "OK"
        large = events(1, "x" * (KIB + 1))
        for code, message in (
            alice.outcome("InsertEvents", session_id=session_id, events=large),
            alice.outcome("CreateSession", experiment={"model": MODEL, "events": large}),
        ):
            assert code in {"INVALID_ARGUMENT", "RESOURCE_EXHAUSTED"}
            assert "over the limit of 1024 bytes" in message

        start_worker(lab)
        assert state(alice.wait(alice.start(model(big=sender(KIB)), {"bulk.py": BULK}))) == "DONE"
        failure = alice.wait(alice.start(model(big=sender(KIB + 1)), {"bulk.py": BULK})).failure
        assert failure.domain == "big"
        assert "limit" in failure.message


def test_value_size_holds_for_a_domain_that_ignores_it(lab):
    with beside_a_run(lab, "--max-value-size=1KiB") as alice:
        session_id = alice.create(model(one={}))
        alice.call("StartSession", session_id=session_id)
        place = {"session_id": session_id, "domain": "one"}
        alice.call("Attach", **place, description={"outputs": [{"name": "out"}]})
        alice.call("StartCycle", **place, next_time=1)
        large = [{"port": "out", "value": {"stringValue": "x" * (KIB + 1)}}]
        code, message = alice.outcome("GenerateEvents", **place, events=large)
        if code == "OK":
            code, message = alice.outcome("ReceiveEvents", **place)
        assert code != "OK"
        assert "limit" in message
        assert not alice.events(session_id)


def test_upload_size(lab):
    with beside_a_run(lab, "--max-upload-size=64KiB") as alice:
        session_id = alice.create(MODEL)
        assert_refused(alice.upload(session_id, {"a": bytes(32 * KIB), "b": bytes(32 * KIB + 1)}), "--max-upload-size")
        assert alice.files(session_id) == []
        assert alice.upload(session_id, {"a": bytes(32 * KIB), "b": bytes(31 * KIB)}) == ("OK", "")


def test_an_upload_is_refused_without_waiting_for_its_end(lab):
    with beside_a_run(lab, "--max-upload-size=64KiB") as alice:
        refused = threading.Event()

        def requests():
            yield {"session_id": session_id, "chunk": {"path": "a", "data": base64.b64encode(bytes(MIB)).decode()}}
            refused.wait()

        session_id = alice.create(MODEL)
        try:
            with pytest.raises(grpc.RpcError) as caught:
                next(alice.open("UploadModelFiles", requests()))
        finally:
            refused.set()
        assert_refused((caught.value.code().name, caught.value.details()), "--max-upload-size")


def test_unpacked_size(lab):
    with beside_a_run(lab, "--max-unpacked-size=1MiB") as alice:
        session_id = alice.create(MODEL)
        bomb = archive({"zeros": bytes(32 * MIB)})
        parts = archive({f"part-{number}": bytes(MIB // 2) for number in range(3)})
        for zipped in (bomb, parts):
            assert_refused(alice.upload(session_id, {"a.zip": zipped}, unzip=True), "--max-unpacked-size")
        liar = bomb.replace(struct.pack("<I", 32 * MIB), struct.pack("<I", 1))
        assert alice.upload(session_id, {"a.zip": liar}, unzip=True)[0] in {"RESOURCE_EXHAUSTED", "INVALID_ARGUMENT"}
        assert alice.files(session_id) == []
        assert not [path for path in lab.data.rglob("*") if path.name.startswith(("zeros", "part-"))]

        assert alice.upload(session_id, {"a.zip": archive({"zeros": bytes(MIB)})}, unzip=True) == ("OK", "")
        # The limit is the session's, however many calls it takes.
        assert_refused(alice.upload(session_id, {"more": b"x"}), "--max-unpacked-size")


def test_files(lab):
    with beside_a_run(lab, "--max-files=3") as alice:
        session_id = alice.create(MODEL)
        assert_refused(alice.upload(session_id, dict.fromkeys("abcd", b"")), "--max-files")
        assert_refused(
            alice.upload(session_id, {"a.zip": archive(dict.fromkeys("abcd", b""))}, unzip=True), "--max-files"
        )
        assert alice.upload(session_id, dict.fromkeys("abc", b"")) == ("OK", "")
        assert_refused(alice.upload(session_id, {"d": b""}), "--max-files")
        assert alice.files(session_id) == ["a", "b", "c"]


def test_the_command_line_passes_a_refusal_on(lab):
    with beside_a_run(lab, "--max-upload-size=1KiB"):
        padding = "".join(f"% {random.Random(line).randbytes(30).hex()}\n" for line in range(100))
        result = lab.run(lab.workspace.write("model/counter.ma", COUNTER + padding))
        assert result.code != 0
        assert "--max-upload-size" in result.stderr
        assert [session.workspace for session in lab.admin.call("ListSessions").sessions] == ["bob"]


def test_domains(lab):
    with beside_a_run(lab, env={"DEVSBRIDGE_MAX_DOMAINS": "2"}) as alice:
        session_id = alice.create(model(a={}, b={}))
        nested = {"components": [{"name": "a", "domain": {}}, {"name": "site", "coupled": model(b={}, c={})}]}
        assert_refused(alice.outcome("CreateSession", experiment={"model": nested}), "--max-domains")
        assert_refused(alice.outcome("SubmitModelStructure", session_id=session_id, model=nested), "--max-domains")


def test_sessions(lab):
    with beside_a_run(lab, "--max-sessions=2") as alice:
        first, _ = alice.create(MODEL), alice.create(MODEL)
        assert_refused(alice.outcome("CreateSession"), "--max-sessions")
        assert lab.admin.outcome("CreateSession")[0] == "OK"
        alice.call("StopSession", session_id=first)
        with ThreadPoolExecutor(8) as threads:
            codes = sorted(threads.map(lambda _: alice.outcome("CreateSession")[0], range(8)))
        assert codes == ["OK"] + ["RESOURCE_EXHAUSTED"] * 7


def test_queued_events(lab):
    with beside_a_run(lab, "--max-queued-events=10") as alice:
        refusal = alice.outcome("CreateSession", experiment={"model": MODEL, "events": events(11)})
        assert_refused(refusal, "--max-queued-events")
        session_id = alice.create(MODEL, events=events(4))
        assert_refused(alice.outcome("InsertEvents", session_id=session_id, events=events(7)), "--max-queued-events")
        assert len(alice.call("InsertEvents", session_id=session_id, events=events(6)).tags) == 6
        assert_refused(alice.outcome("InsertEvents", session_id=session_id, events=events(1)), "--max-queued-events")


def test_log_size(lab):
    with beside_a_run(lab, "--max-log-size=4KiB") as alice:
        start_worker(lab)
        files = {"bulk.py": BULK + b"print('first line')\nprint('chatter\\n' * 100_000)\n"}
        session = alice.wait(alice.start(model(one=sender(1)), files))
        assert state(session) == "DONE", session.failure
        log = b"".join(part.data for part in alice.call("DownloadFile", session_id=session.id, name="logs/one.log"))
        assert log.startswith(b"first line\n")
        assert 4 * KIB <= len(log) < 5 * KIB


def test_failed_logins(lab):
    with beside_a_run(lab, "--max-failed-logins=3") as alice:
        lab.user("carol", password="her own password")
        assert {alice.outcome("GetCaller")[0] for _ in range(5)} == {"OK"}
        assert {lab.caller(basic("carol", f"guess {n}")).outcome("GetCaller")[0] for n in range(3)} == {
            "UNAUTHENTICATED"
        }
        # Were the right password let through now, guessing could go on.
        for password in ("guess 4", "her own password"):
            assert_refused(lab.caller(basic("carol", password)).outcome("GetCaller"), "failed")
        assert serving(lab.address)


def test_a_watcher_that_reads_nothing_does_not_stall_the_run(lab):
    with beside_a_run(lab) as alice:
        session_id = alice.start(model(one=sender(256 * KIB, 128)), {"bulk.py": BULK})
        stalled = alice.open("WatchSession", [{"session_id": session_id}])
        assert not next(stalled).events
        start_worker(lab)
        lab.connect()
        assert state(lab.admin.wait(session_id)) == "DONE"
        assert sum(len(response.events) for response in stalled) == 128


def metrics(lab):
    """Each sample's value by its name and its labels' values."""
    families = list(text_string_to_metric_families(get(f"{lab.url}/metrics")))
    assert all(family.documentation and family.type != "unknown" for family in families)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_the_metrics_move(lab):
    lab.serve("--cdpp-slots=0")
    assert {name for name, value in metrics(lab).items() if value} <= {("process_resident_memory_bytes",)}

    def come_to(**figures):
        wanted = {(f"devsbridge_{name}",): value for name, value in figures.items()}
        lab.workspace.wait_until(lambda: wanted.items() <= metrics(lab).items())

    clock = model(clock={"engine": "python", "model": "models.py:Clock"})
    session_id = lab.admin.start(clock, MODELS, until=3, keep_open=True)
    come_to(sessions_queued=1)
    assert metrics(lab)["devsbridge_sessions", "init"] == 1
    start_worker(lab)
    come_to(sessions_queued=0, workers=1, worker_slots=4)
    lab.admin.outcome("InsertEvents", session_id=session_id, last=True)
    session = lab.admin.wait(session_id)
    assert lab.caller(bearer("wrong")).outcome("GetCaller")[0] == "UNAUTHENTICATED"
    come_to(events_total=3, round_trips_total=session.progress.round_trips, worker_slots_used=0, failed_logins_total=1)
    assert metrics(lab)["devsbridge_sessions", "done"] == 1
    # The page is open to all.
    assert not re.search(f"{session_id}|clock|pool|admin", get(f"{lab.url}/metrics"))


def test_json_logs_carry_session_and_domain_ids(lab):
    lab.serve("--log-format=json")
    token = lab.user("pool", "worker", ["*"])
    worker = lab.worker({"DEVSBRIDGE_TOKEN": token, "DEVSBRIDGE_LOG_FORMAT": "json"})
    session_id = lab.admin.start(model(clock={"engine": "python", "model": "models.py:Clock"}), MODELS, until=2)
    assert state(lab.admin.wait(session_id)) == "DONE"
    for process in (worker, lab.broker):
        process.terminate()
        process.wait(PATIENCE)
        records = [json.loads(line) for line in process.log.read_text().splitlines()]
        assert all({"timestamp", "level"} <= record.keys() for record in records)
        fields = [{**record, **record.get("fields", {}), **record.get("span", {})} for record in records]
        assert (session_id, "clock") in [(field.get("session"), field.get("domain")) for field in fields]
