"""Who may do what at a standing broker, and what a client's files and names cannot reach."""

import json
import os
import re
import shutil
import stat
import subprocess
import tempfile
import zipfile
from pathlib import Path

import grpc
import pytest

from .lab import ADMIN_TOKEN, COUNTER, METHODS, PATIENCE, Lab, archive, basic, bearer, get, model, serving, state

PASSWORD = "correct horse: bättery"
MODEL = model(one={"outputs": [{"name": "out"}]}, two={})
MODELS = {"models.py": Path(__file__).with_name("models.py").read_bytes()}
CLOCK = model(clock={"engine": "python", "model": "models.py:Clock"})
REFUSED = {"UNAUTHENTICATED", "PERMISSION_DENIED", "NOT_FOUND"}

READING = {"GetSession", "WatchSession", "ListEvents", "DownloadFile", "GetModelStructure", "DownloadModelFiles"}
# These name nothing of anyone's.
HARMLESS = {"GetCaller", "ListSessions", "ValidateModelStructure"}
TAKING_PART = {"Join", "AppendLog", "ReportExit", "DownloadModelFiles"} | {
    name for name, method in METHODS.items() if method.containing_service.name == "CycleService"
}
# The calls on Alice's session, its domain `one` and her account that each caller gets through.
ALLOWED = {
    "administrator": set(METHODS),
    "owner": set(METHODS) - {"CreateUser", "ListUsers", "DeleteUser"},
    # He may offer to run domains, and is then handed only those of his own workspace.
    "another user": HARMLESS | {"Work"},
    "viewer": HARMLESS | READING,
    "another viewer": HARMLESS,
    "worker": {"GetCaller", "Work"},
    "the domain": TAKING_PART,
    "another domain": {"DownloadModelFiles"},
    "a domain of another session": set(),
}


@pytest.fixture
def lab(workspace, binary):
    with Lab(workspace, binary) as lab:
        lab.serve("--max-failed-logins=100000", env={"DEVSBRIDGE_LOG": "trace"})
        yield lab


def request(method, session_id, token_id="none"):
    """A sound request that is aimed at Alice's things, made from whichever of these fields the call has."""
    fields = {
        "session_id": session_id,
        "domain": "one",
        "hello": {"session_id": session_id, "domain": "one"},
        "workspace": "alice",
        "experiment": {"model": MODEL},
        "model": MODEL,
        "chunk": {"path": "file.txt"},
        "launch": 1,
        "user": "alice",
        "token_id": token_id,
        "password": PASSWORD,
        "worker_id": "intruder",
        "engine": "python",
        "slots": 1,
    }
    if method == "CreateUser":
        fields["user"] = {"name": "intruder", "role": "ROLE_ADMIN"}
    if method == "DeleteUser":
        fields["name"] = "alice"
    return {name: value for name, value in fields.items() if name in METHODS[method].input_type.fields_by_name}


def test_the_calls_tested_here_are_all_that_the_broker_has(lab):
    services = set(lab.grpcurl("-plaintext", lab.address, "list").stdout.split())
    ours = {service for service in services if not service.startswith(("grpc.health.", "grpc.reflection."))}
    offered = {
        name for service in ours for name in lab.grpcurl("-plaintext", lab.address, "list", service).stdout.split()
    }
    assert offered == {method.full_name for method in METHODS.values()}


def test_health_reflection_and_metrics_are_open(lab):
    assert serving(lab.address)
    assert "rpc CreateSession" in lab.grpcurl("-plaintext", lab.address, "describe").stdout
    assert "# TYPE devsbridge_" in get(f"{lab.url}/metrics")


@pytest.mark.parametrize(
    "authorization",
    [
        None,
        "Bearer ",
        bearer("wrong"),
        bearer(ADMIN_TOKEN[:-1]),
        bearer(ADMIN_TOKEN + "x"),
        f"Digest {ADMIN_TOKEN}",
        "Basic not-base64",
        basic("admin", ""),
        basic("alice", ""),
        basic("alice", ADMIN_TOKEN),
        basic("nobody", PASSWORD),
    ],
)
def test_every_call_needs_credentials(lab, authorization):
    session_id = lab.caller(bearer(lab.user("alice"))).create(MODEL)
    caller = lab.caller(authorization)
    codes = {method: caller.outcome(method, request(method, session_id))[0] for method in METHODS}
    assert codes == dict.fromkeys(METHODS, "UNAUTHENTICATED")


@pytest.mark.parametrize("who", ALLOWED)
def test_every_call_is_for_its_own_callers(lab, who):
    tokens = {
        "administrator": ADMIN_TOKEN,
        "owner": lab.user("alice"),
        "another user": lab.user("bob"),
        "viewer": lab.user("vera", "viewer", ["alice"]),
        "another viewer": lab.user("victor", "viewer", ["bob"]),
        "worker": lab.user("pool", "worker", ["*"]),
    }
    alice = lab.caller(bearer(tokens["owner"]))
    other = alice.call("CreateSession", experiment={"model": MODEL})
    tokens["a domain of another session"] = other.domain_tokens["one"]
    through = set()
    for method in sorted(METHODS, key=lambda method: method == "DeleteUser"):
        created = alice.call("CreateSession", experiment={"model": MODEL})
        session_id, spare = created.session.id, alice.call("CreateToken").token.id
        tokens |= {"the domain": created.domain_tokens["one"], "another domain": created.domain_tokens["two"]}
        if method == "DownloadFile":
            alice.call("StopSession", session_id=session_id)
        before = alice.get(session_id)
        code, message = lab.caller(bearer(tokens[who])).outcome(method, request(method, session_id, spare))
        if code in REFUSED:
            assert message
            assert state(alice.get(session_id)) == state(before), method
            assert alice.files(session_id) == [], method
            assert spare in [token.id for token in alice.call("ListTokens").tokens], method
        else:
            through.add(method)
        lab.admin.outcome("CloseSession", session_id=session_id)
    assert through == ALLOWED[who]


def test_a_user_sees_only_their_own_workspaces(lab):
    alice, bob = lab.caller(bearer(lab.user("alice"))), lab.caller(bearer(lab.user("bob")))
    both = lab.caller(bearer(lab.user("carol", "viewer", ["alice", "bob"])))
    hers, his = alice.create(MODEL), bob.create(MODEL)
    seen = [
        [session.id for session in caller.call("ListSessions").sessions] for caller in (alice, bob, both, lab.admin)
    ]
    assert seen == [[hers], [his], [hers, his], [hers, his]]

    # Her session is refused in the very words of one that does not exist, and is not found by a domain's name either.
    missing = "00000000-0000-4000-8000-000000000000"
    code, message = bob.outcome("GetSession", session_id=hers)
    assert (code, message.replace(hers, missing)) == bob.outcome("GetSession", session_id=missing)
    bob.call("CloseSession", session_id=his)
    assert bob.outcome("Join", hello={"domain": "one"})[0] == "NOT_FOUND"
    assert bob.outcome("Attach", domain="one")[0] == "NOT_FOUND"


def test_basic_takes_a_password_or_the_users_own_token(lab):
    added = subprocess.run(
        [lab.binary, "users", "add", "alice", "--role", "user", "--password-stdin", "--broker", lab.url],
        input=f"{PASSWORD}\n".encode(),
        env={**lab.workspace.env, "DEVSBRIDGE_TOKEN": ADMIN_TOKEN},
        timeout=PATIENCE,
    )
    assert added.returncode == 0
    token = lab.devsbridge("tokens", "create", "--user", "alice").stdout.strip()
    lab.user("bob")

    def code(user, secret):
        return lab.caller(basic(user, secret)).outcome("ListSessions")[0]

    assert lab.caller(basic("alice", PASSWORD)).call("GetCaller").user.name == "alice"
    assert code("alice", token) == code("admin", ADMIN_TOKEN) == "OK"
    assert code("alice", PASSWORD[:-1]) == code("bob", PASSWORD) == code("bob", token) == "UNAUTHENTICATED"
    assert lab.caller(basic("alice", "wrong")).outcome("GetCaller") == lab.caller(basic("eve", "wrong")).outcome(
        "GetCaller"
    )
    login = {"DEVSBRIDGE_USER": "alice", "DEVSBRIDGE_PASSWORD": PASSWORD}
    result = lab.workspace.run(lab.workspace.write("counter.ma", COUNTER), "--broker", lab.url, env=login)
    assert result.code == 0, result.stderr

    alice = lab.caller(bearer(token))
    assert alice.outcome("SetPassword", password="short")[0] == "INVALID_ARGUMENT"
    alice.call("SetPassword", password="another password")
    assert (code("alice", PASSWORD), code("alice", "another password")) == ("UNAUTHENTICATED", "OK")
    alice.call("SetPassword", password="")
    assert code("alice", "another password") == code("alice", "") == "UNAUTHENTICATED"


def test_revoked_tokens_and_deleted_users_stay_out(lab):
    kept, bobs = lab.user("alice"), lab.user("bob", password=PASSWORD)
    revoked = lab.admin.call("CreateToken", user="alice")
    gone = [bearer(revoked.secret), basic("alice", revoked.secret), bearer(bobs), basic("bob", PASSWORD)]
    assert {lab.caller(header).outcome("GetCaller")[0] for header in gone} == {"OK"}
    session_id = lab.caller(bearer(bobs)).create(MODEL)
    # Naming herself does not let Alice revoke a token of Bob's.
    [token] = lab.admin.call("ListTokens", user="bob").tokens
    assert lab.caller(bearer(kept)).outcome("RevokeToken", token_id=token.id)[0] == "NOT_FOUND"

    lab.caller(bearer(kept)).call("RevokeToken", token_id=revoked.token.id)
    lab.admin.call("DeleteUser", name="bob")
    assert {lab.caller(header).outcome("GetCaller")[0] for header in gone} == {"UNAUTHENTICATED"}
    assert lab.admin.outcome("DeleteUser", name="admin")[0] != "OK"
    lab.user("bob")
    lab.restart()
    assert {lab.caller(header).outcome("GetCaller")[0] for header in gone} == {"UNAUTHENTICATED"}
    assert lab.caller(bearer(kept)).call("GetCaller").user.name == "alice"
    assert lab.admin.get(session_id).workspace == "bob"


def test_a_deleted_worker_is_handed_nothing_more(lab):
    worker = lab.caller(bearer(lab.user("pool", "worker", ["*"])))
    stream = worker.open("Work", [{"worker_id": "w", "engine": "python", "slots": 1}])
    assert not next(stream).assignments
    lab.admin.call("DeleteUser", name="pool")
    session_id = lab.admin.start(CLOCK, MODELS, until=1)
    with pytest.raises(grpc.RpcError) as ended:
        next(response for response in stream if response.assignments)
    assert ended.value.code() != grpc.StatusCode.DEADLINE_EXCEEDED
    assert worker.outcome("Work", request("Work", ""))[0] == "UNAUTHENTICATED"
    assert lab.admin.get(session_id).queued


def test_a_worker_with_wrong_credentials_exits(lab):
    worker = lab.worker({"DEVSBRIDGE_USER": "pool", "DEVSBRIDGE_PASSWORD": PASSWORD})
    assert worker.wait(PATIENCE) != 0
    assert "password" in worker.log.read_text()


def test_a_new_administrators_token_replaces_the_old(lab):
    lab.restart(env={"DEVSBRIDGE_TOKEN": "a-newer-token"})
    assert lab.admin.outcome("ListUsers")[0] == "UNAUTHENTICATED"
    assert lab.caller(bearer("a-newer-token")).outcome("ListUsers")[0] == "OK"


def test_a_domains_token_ends_with_its_place(lab):
    created = lab.admin.call("CreateSession", experiment={"model": MODEL})
    session_id = created.session.id
    replaced = lab.admin.call("SubmitModelStructure", session_id=session_id, model=model(three={}))
    old, new = lab.caller(bearer(created.domain_tokens["one"])), lab.caller(bearer(replaced.domain_tokens["three"]))
    assert old.outcome("DownloadModelFiles", session_id=session_id)[0] in REFUSED
    assert new.outcome("DownloadModelFiles", session_id=session_id)[0] == "OK"
    lab.admin.call("CloseSession", session_id=session_id)
    assert new.outcome("Join", hello={})[0] in REFUSED


def test_the_first_start_makes_a_token_and_says_where_it_is(workspace, binary):
    with Lab(workspace, binary) as lab:
        lab.serve(env={"DEVSBRIDGE_TOKEN": ""})
        file = lab.data / "admin.token"
        token = file.read_text().strip()
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        assert lab.caller(bearer(token)).call("GetCaller").user.name == "admin"
        said = lab.broker.log.read_text() + lab.broker.out.read_text()
        assert str(file) in said
        assert token not in said
        assert [path for path in lab.data.rglob("*") if path.is_file() and token.encode() in path.read_bytes()] == [
            file
        ]


SPY = """
import math, os
from devsbridge import Atomic

class Spy(Atomic):
    outputs = {"environment": None, "commands": None}
    told = False

    def time_advance(self):
        return math.inf if self.told else 0

    def internal(self):
        self.told = True

    def output(self):
        yield "environment", dict(os.environ)
        yield "commands", " ".join(open(f"/proc/{pid}/cmdline").read() for pid in (os.getpid(), os.getppid()))
"""


def spy(caller):
    """The environment that a model has in a worker, and the command lines of both."""
    session_id = caller.start(model(spy={"engine": "python", "model": "spy.py:Spy"}), {"spy.py": SPY.encode()})
    session = caller.wait(session_id)
    assert state(session) == "DONE", session.failure
    environment, commands = caller.events(session_id)
    return json.loads(environment.value.json_value), commands.value.string_value


@pytest.mark.parametrize("kind", ["token", "password"])
def test_a_model_has_its_own_token_and_not_the_workers(lab, kind):
    token = lab.user("pool", "worker", ["*"], PASSWORD)
    lab.worker(
        {"DEVSBRIDGE_TOKEN": token} if kind == "token" else {"DEVSBRIDGE_USER": "pool", "DEVSBRIDGE_PASSWORD": PASSWORD}
    )
    environment, commands = spy(lab.admin)
    assert "devsbridge\0worker" in commands
    for secret in (token, PASSWORD):
        assert not any(secret in text for text in [commands, *environment.values()])
    assert environment["DEVSBRIDGE_TOKEN"] not in commands
    domain = lab.caller(bearer(environment["DEVSBRIDGE_TOKEN"]))
    assert domain.outcome("Work", request("Work", ""))[0] in REFUSED


def test_a_model_cannot_read_the_workers_environment_either(lab):
    token = lab.user("pool", "worker", ["*"])
    # Root may read any process, so the worker runs as an ordinary user, from a folder which that user can reach.
    user = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        engine = folder / "devsbridge-peek"
        engine.write_text("#!/bin/sh\nLC_ALL=C grep -a TOKEN /proc/$PPID/environ\nexit 1\n")
        engine.chmod(0o755)
        command = [shutil.copy(lab.binary, folder), "worker", "--broker", lab.url, "--engine=peek"]
        worker = lab.start(*command, "--work-dir", folder / "work", env={"DEVSBRIDGE_TOKEN": token}, **user)
        session_id = lab.admin.start(model(peek={"engine": "peek"}), MODELS)
        assert state(lab.admin.wait(session_id)) == "ERROR"
        worker.terminate()
        worker.wait(PATIENCE)
    log = b"".join(part.data for part in lab.admin.call("DownloadFile", session_id=session_id, name="logs/peek.log"))
    assert b"Permission denied" in log
    assert token.encode() not in log


def test_no_secret_is_stored_or_logged_in_the_clear(lab):
    alices, pools = lab.user("alice", password=PASSWORD), lab.user("pool", "worker", ["alice"])
    lab.worker({"DEVSBRIDGE_TOKEN": pools, "DEVSBRIDGE_LOG": "trace"})
    alice = lab.caller(basic("alice", PASSWORD))
    created = alice.call("CreateSession", experiment={"model": CLOCK, "until": 2})
    alice.upload(created.session.id, MODELS)
    alice.call("StartSession", session_id=created.session.id)
    assert state(alice.wait(created.session.id)) == "DONE"
    for header in (bearer("a-mistyped-token"), basic("alice", "a-mistyped-password")):
        code, message = lab.caller(header).outcome("GetCaller")
        assert code == "UNAUTHENTICATED"
        assert "mistyped" not in message
    listed = str(lab.admin.call("ListTokens", user="alice")) + str(lab.admin.call("ListUsers"))

    secrets = [ADMIN_TOKEN, alices, pools, PASSWORD, basic("alice", PASSWORD).split()[1], "a-mistyped"]
    files = [path for path in lab.workspace.path.rglob("*") if path.is_file()]
    assert any(b"$argon2" in path.read_bytes() for path in files if path.is_relative_to(lab.data))
    for secret in [*secrets, *created.domain_tokens.values()]:
        assert [path for path in files if secret.encode() in path.read_bytes()] == []
        assert secret not in listed


@pytest.mark.parametrize("command", ["serve", "worker", "run", "users add", "tokens create"])
def test_no_command_takes_or_shows_a_secret(workspace, command):
    result = workspace.devsbridge(
        *command.split(), "--help", env={"DEVSBRIDGE_TOKEN": "hush", "DEVSBRIDGE_PASSWORD": "hush"}
    )
    assert result.code == 0
    assert "hush" not in result.stdout
    assert not re.search(r"--(token|password) <", result.stdout)


@pytest.mark.parametrize("role", ["worker", "user"])
def test_a_worker_gets_only_its_own_workspaces_domains(lab, role):
    alice, bob = lab.caller(bearer(lab.user("alice"))), lab.caller(bearer(lab.user("bob")))
    his = bob.start(CLOCK, MODELS, until=2)
    lab.worker({"DEVSBRIDGE_TOKEN": lab.user("alices-pool", role, ["alice"])})
    # His is the older, so it would have gone first.
    assert state(alice.wait(alice.start(CLOCK, MODELS, until=2))) == "DONE"
    assert bob.get(his).queued
    lab.worker({"DEVSBRIDGE_TOKEN": lab.user("bobs-pool", "worker", ["bob"])})
    assert state(bob.wait(his)) == "DONE"


def test_a_worker_cannot_take_over_another_by_its_id(lab):
    own = lab.caller(bearer(lab.user("own", "worker", ["admin"])))
    foreign = lab.caller(bearer(lab.user("foreign", "worker", ["bob"])))
    offer = {"worker_id": "w", "engine": "python", "slots": 1}
    stream = own.open("Work", [offer])
    session_id = lab.admin.create(CLOCK)
    lab.admin.call("StartSession", session_id=session_id)
    assert next(response for response in stream if response.assignments).assignments[0].session_id == session_id
    assert not next(foreign.open("Work", [offer])).assignments
    assert state(lab.admin.get(session_id)) == "INIT"


def test_the_broker_runs_nothing_that_a_client_names(lab, workspace):
    mark = workspace.path / "ran"
    program = workspace.write("bin/devsbridge-mark", f"#!/bin/sh\ntouch {mark}\n")
    program.chmod(0o755)
    workspace.env["PATH"] += f":{program.parent}"
    lab.restart()

    file = workspace.write("model/experiment.toml", f'[domains.one]\ncommand = ["{program}"]\n')
    result = lab.run(file)
    assert result.code == 2
    assert "command" in result.stderr

    waiting = []
    for engine in ("mark", str(program), "../bin/devsbridge-mark", "python", "devsbridge"):
        experiment = {"model": model(one={"engine": engine, "model": "mark.py:Mark"})}
        if lab.admin.outcome("CreateSession", experiment=experiment)[0] != "INVALID_ARGUMENT":
            waiting.append(lab.admin.start(experiment["model"], {"mark.py": f"open('{mark}', 'w')".encode()}))
    assert lab.run(workspace.write("counter/counter.ma", COUNTER)).code == 0
    assert len(waiting) >= 2
    assert all(lab.admin.get(session_id).queued for session_id in waiting)
    assert not mark.exists()


ESCAPES = ["../escaped", "a/../../escaped", "../../../../escaped", "{outside}/escaped", "..\\escaped", "..", "a/./b"]


@pytest.mark.parametrize("zipped", [False, True], ids=["file", "zip"])
def test_no_uploaded_path_leaves_the_folder(lab, workspace, zipped):
    session_id = lab.admin.create(MODEL)
    for path in ESCAPES[: 5 if zipped else None]:
        files = {"good.txt": b"good", path.format(outside=workspace.path): b"bad"}
        code, _ = lab.admin.upload(session_id, {"files.zip": archive(files)} if zipped else files, unzip=zipped)
        assert code == "INVALID_ARGUMENT", path
    assert lab.admin.upload(session_id, {"../a.zip": archive({"escaped": b"bad"})}, unzip=True)[0] == "INVALID_ARGUMENT"
    assert lab.admin.files(session_id) == []
    assert not list(workspace.path.rglob("*escaped"))
    assert lab.admin.upload(session_id, {"in/a.zip": archive({"b/c.txt": b"good"})}, unzip=True) == ("OK", "")
    assert lab.admin.files(session_id) == ["in/b/c.txt"]


def test_a_zip_makes_no_links(lab, workspace):
    outside = workspace.write("outside/kept.txt", "kept").parent
    link = zipfile.ZipInfo("link")
    link.create_system, link.external_attr = 3, (stat.S_IFLNK | 0o777) << 16
    session_id = lab.admin.create(MODEL)
    lab.admin.upload(session_id, {"a.zip": archive({link: str(outside)})}, unzip=True)
    lab.admin.upload(session_id, {"b.zip": archive({link: str(outside), "link/escaped": b"bad"})}, unzip=True)
    lab.admin.upload(session_id, {"link/escaped": b"bad"})
    assert os.listdir(outside) == ["kept.txt"]
    assert not [path for path in lab.data.rglob("*") if path.is_symlink()]


def test_no_name_of_a_result_or_a_log_leaves_the_folder(lab, workspace):
    outside = workspace.write("outside.txt", "private")
    session_id = lab.admin.create(MODEL)
    for name in [str(outside), *("../" * depth + "outside.txt" for depth in range(1, 6))]:
        for path in (name, f"logs/../{name}"):
            assert lab.admin.outcome("DownloadFile", session_id=session_id, name=path)[0] in REFUSED | {
                "INVALID_ARGUMENT"
            }
        log = {"domain": name.replace("outside.txt", "escaped"), "launch": 1, "data": "YmFk"}
        assert lab.admin.outcome("AppendLog", session_id=session_id, **log)[0] in REFUSED | {"INVALID_ARGUMENT"}
    assert not list(workspace.path.rglob("escaped*"))


@pytest.mark.parametrize(
    ("old", "new", "content"),
    [
        (
            "[step]",
            "#include({})\n[step]\n#macro(private)",
            "#BeginMacro(private)\nrule : 5 1 { (0,0) = 0 }\n#EndMacro\n",
        ),
        ("initialValue : 0", "initialValue : 0\ninitialCellsValue : {}", "(0,0) = 3\n"),
        ("initialValue : 0", "initialValue : 0\ninitialMapValue : {}", "3\n3\n3\n3\n"),
        (None, None, COUNTER),
    ],
    ids=["include", "values", "map", "model"],
)
def test_a_cdpp_model_reads_nothing_outside_its_folder(lab, workspace, old, new, content):
    def run(path):
        files = {"inside.ma": content.encode()}
        if old:
            files["main.ma"] = COUNTER.replace(old, new.format(path)).encode()
        domain = {"engine": "cdpp", "model": "main.ma" if old else path}
        return lab.admin.wait(lab.admin.start(model(top=domain), files))

    assert state(run("inside.ma")) == "DONE"
    outside = workspace.write("outside.ma", content)
    [uploaded] = lab.data.rglob("inside.ma")
    upwards = os.path.relpath(outside, uploaded.parent)
    for path in (str(outside), upwards, upwards.replace("/", "\\") if old else f"./{upwards}", str(uploaded)):
        session = run(path)
        assert state(session) == "ERROR", path
        assert "outside the model's folder" in session.failure.message + session.failure.detail, path
