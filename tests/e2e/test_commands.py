"""The commands that run and manage a standing broker: serve, sessions, users, tokens and whoami."""

import json
import re
import subprocess

import pytest

OPEN = 'keep_open = true\n[domains.relay]\nengine = "python"\nmodel = "models.py:Relay"'


@pytest.fixture
def session(workspace, chain, broker):
    """A relay that waits for events."""
    broker.start_worker()
    session = broker.detach(workspace.write("open.toml", OPEN))
    broker.wait_for(session, "RUNNING")
    return session


def with_input(workspace, binary, broker, text, *arguments):
    env = {**workspace.env, **broker.env}
    return subprocess.run([binary, *arguments], input=text, env=env, capture_output=True, text=True, timeout=60)


def test_every_command_has_an_example(workspace):
    commands, seen = [[]], 0
    while commands:
        command, seen = commands.pop(), seen + 1
        text = workspace.devsbridge(*command, "--help").stdout
        assert " ".join(["devsbridge", *command]) in text.partition("\nExample")[2], command
        listed = re.findall(r"^  (\w+)", text.partition("Commands:\n")[2].partition("\n\n")[0], re.MULTILINE)
        commands += [[*command, name] for name in listed if name != "help"]
    assert seen > 20


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_every_option_of_a_service_has_a_variable(workspace, command):
    text = workspace.devsbridge(command, "--help").stdout
    options = re.findall(r"^ +--([a-z-]+) <", text, re.MULTILINE)
    assert options
    assert re.findall(r"\[env: DEVSBRIDGE_(\w+)=", text) == [name.upper().replace("-", "_") for name in options]


def test_the_first_start_makes_a_token_and_says_where_it_is(workspace):
    env = {"DEVSBRIDGE_LISTEN": "127.0.0.1:0", "DEVSBRIDGE_DATA": "store", "DEVSBRIDGE_LOG_FORMAT": "json"}
    server = workspace.start_devsbridge("serve", env=env)
    url = server.stdout.readline().strip().removeprefix("listening on ")
    file = workspace.path / "store/admin.token"
    token = file.read_text().strip()
    caller = workspace.devsbridge("whoami", "--broker", url, env={"DEVSBRIDGE_TOKEN": token})
    assert caller.stdout.startswith("admin (role: admin")
    server.terminate()
    result = workspace.finish(server)
    assert (result.code, file.stat().st_mode & 0o077, token in result.stderr) == (0, 0, False)
    assert any("store/admin.token" in json.loads(line)["message"] for line in result.stderr.splitlines())
    assert "WARN" not in result.stderr


def test_a_token_file_is_read_as_an_editor_saves_it(workspace):
    token = "a-token-that-the-operator-chose"
    workspace.write("store/admin.token", f"\ufeff{token}\r\n")
    server = workspace.start_devsbridge("serve", "--listen=127.0.0.1:0", "--data=store")
    url = server.stdout.readline().strip().removeprefix("listening on ")
    assert workspace.devsbridge("whoami", "--broker", url, env={"DEVSBRIDGE_TOKEN": token}).code == 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--max-value-size", "lots"], "such as 64MiB"),
        (["--keepalive", "never"], "is not a time"),
        (["--tls-cert", "a.pem"], "--tls-key"),
        (["--tls-cert", "a.pem", "--tls-key", "b.pem"], "cannot read a.pem"),
        (["--data", "taken"], "cannot use taken for data"),
    ],
)
def test_serve_refuses_bad_settings(workspace, options, expected):
    workspace.write("taken", "a file")
    result = workspace.devsbridge("serve", "--listen", "127.0.0.1:0", *options)
    assert (result.code, expected in result.stderr) == (2, True), result.stderr


def test_a_session_from_its_start_to_its_deletion(workspace, broker, session):
    start = session[:6]
    assert [(it["id"], it["name"], it["status"]) for it in broker.ask("sessions", "list")] == [
        (session, "open", "RUNNING")
    ]
    assert re.search(rf"{session} +RUNNING", broker.command("sessions", "list").stdout)
    assert re.search(r"relay +PASSIVE", broker.command("sessions", "inspect", start).stdout)
    watcher = workspace.start_devsbridge("sessions", "watch", start, "--json", env=broker.env)

    workspace.write("in.ev", '1 relay.in "a\\u009b"\n1 relay.in {"n": 9007199254740993}')
    assert broker.command("sessions", "inject", start, "--events", "in.ev").stdout == "Inserted 2 events.\n"
    inserted = broker.ask("sessions", "inject", start, "relay.in", "-7", "--at", "1m", "--last")
    assert inserted == {"tags": [{"time": 60, "microstep": 0}]}
    watched = workspace.finish(watcher)
    lines = [json.loads(line) for line in watched.stdout.splitlines()]
    assert (watched.code, lines[-1]["session"]["status"]) == (0, "DONE")
    rows = [tuple(line["event"].values()) for line in lines if "event" in line]
    assert [row[4] for row in rows] == ["a\x9b", {"n": 9007199254740993}, -7]
    assert broker.command("sessions", "watch", start).stdout.endswith("\n60.5/0 relay.out -7\n")

    fetched = broker.command("sessions", "fetch", start, out="results/open")
    assert (fetched.rows, fetched.summary["status"]) == (rows, "DONE")
    assert broker.command("sessions", "fetch", start, "--out", "results/open").code == 2
    assert "recorded.ev" in broker.ask("sessions", "fetch", start, "--out", "results/open", "--overwrite")["files"]
    assert broker.ask("sessions", "delete", start) == {"id": session, "deleted": True}
    assert broker.command("sessions", "inspect", session).code == 2


def test_a_stopped_session_ends_its_watch_and_takes_no_events(broker, session):
    assert broker.command("sessions", "inject", session, "relay.inn", "1").code == 2
    assert broker.ask("sessions", "stop", session)["status"] == "ABORTED"
    assert broker.command("sessions", "watch", session).code == 1
    assert broker.command("sessions", "inject", session, "relay.in", "1").code == 2


def test_a_watch_goes_on_across_a_restart_with_no_event_doubled(workspace, broker, session):
    watcher = workspace.start_devsbridge("sessions", "watch", session, env=broker.env)
    broker.ask("sessions", "inject", session, "relay.in", "1", "--at", "1")
    broker.ask("sessions", "inject", session, "relay.in", "2", "--at", "2")
    first = watcher.stdout.readline()
    broker.kill()
    broker.start()
    broker.ask("sessions", "inject", session, "relay.in", "3", "--at", "3", "--last")
    assert first + watcher.stdout.read() == "1.5/0 relay.out 1\n2.5/0 relay.out 2\n3.5/0 relay.out 3\n"
    assert workspace.finish(watcher).code == 0


def test_the_start_of_an_id_must_name_one_session(workspace, broker):
    file, starts = workspace.write("idle.toml", '[domains.a]\nengine = "absent"'), []
    while len(starts) == len(set(starts)):
        starts.append(broker.detach(file)[0])
    for start, expected in [(starts[-1], "several sessions"), ("x", "no session's id starts with `x`")]:
        result = broker.command("sessions", "delete", start)
        assert (result.code, expected in result.stderr) == (2, True)
    assert len(broker.ask("sessions", "list")) == len(starts)


def test_a_broker_that_is_not_there_is_reported_at_once(broker):
    broker.kill()
    result = broker.command("sessions", "watch", "0" * 36)
    assert (result.code, "no connection to the broker" in result.stderr) == (1, True)


def test_a_user_with_a_password(workspace, binary, broker):
    def caller(password):
        env = {"DEVSBRIDGE_USER": "ada", "DEVSBRIDGE_PASSWORD": password}
        return workspace.devsbridge("whoami", "--json", "--broker", broker.address, env=env)

    add = ("users", "add", "ada", "--role", "viewer", "--workspace", "a", "--workspace", "b", "--password-stdin")
    assert with_input(workspace, binary, broker, "", *add).returncode == 2
    assert with_input(workspace, binary, broker, "first secret\r\n", *add).returncode == 0
    ada = {"name": "ada", "role": "viewer", "workspaces": ["a", "b"]}
    assert json.loads(caller("first secret").stdout) == ada
    assert ada in broker.ask("users", "list")
    assert re.search(r"ada +viewer +a, b", broker.command("users", "list").stdout)
    with_input(workspace, binary, broker, "\ufeffsecond secret", "users", "password", "ada")
    assert (caller("first secret").code, caller("second secret").code) == (2, 0)
    broker.ask("users", "password", "ada", "--remove")
    assert caller("second secret").code == 2
    broker.ask("users", "remove", "ada")
    assert [user["name"] for user in broker.ask("users", "list")] == ["admin"]


def test_tokens_for_a_user_and_for_the_worker_of_their_workspace(workspace, chain, broker):
    broker.ask("users", "add", "ada", "--workspace", "own", "--workspace", "lab")
    broker.ask("users", "add", "pool", "--role", "worker", "--workspace", "lab")
    broker.start_worker(env={"DEVSBRIDGE_TOKEN": broker.ask("tokens", "create", "--user", "pool")["secret"]})
    (secret,) = broker.command("tokens", "create", "--user", "ada", "--label", "laptop").stdout.split()
    ada = {**broker.env, "DEVSBRIDGE_TOKEN": secret}
    for name, code in [("lab", 0), ("other", 2)]:
        assert workspace.run(chain(), "--broker", broker.address, "--workspace", name, env=ada).code == code
    assert [session["workspace"] for session in broker.ask("sessions", "list")] == ["lab"]
    (token,) = broker.ask("tokens", "list", "--user", "ada")
    listed = workspace.devsbridge("tokens", "list", env=ada).stdout
    assert (token["label"], token["id"] in listed, secret in listed) == ("laptop", True, False)
    assert workspace.devsbridge("tokens", "revoke", token["id"], env=ada).code == 0
    assert workspace.devsbridge("whoami", env=ada).code == 2
