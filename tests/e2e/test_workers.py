"""Runs at a standing broker, with real workers: what is uploaded, what comes back, and what a worker leaves behind."""

import json
import shutil
import signal
from pathlib import Path

import pytest

# Prints what it finds around it.
SURVEYOR = """
    import json, os, pathlib, models

    def Surveyor():
        files = [str(path) for path in pathlib.Path().rglob("*") if path.is_file() and path.suffix != ".pyc"]
        print(json.dumps({"files": sorted(files), "folder": os.getcwd(), "env": dict(os.environ)}))
        return models.Relay()
"""

# When the number 3 comes it starts two children, writes the ids into the test's folder, and waits there for a sign.
WAITER = """
    import os, pathlib, subprocess, time, models

    class Waiter(models.Relay):
        def __init__(self, folder):
            super().__init__()
            self.folder = folder

        def external(self, elapsed, inputs):
            if 3 in inputs["in"]:
                folder, child = pathlib.Path(self.folder), subprocess.Popen(["/bin/sleep", "300"], env={})
                daemon = subprocess.Popen(["sleep", "300"], start_new_session=True)
                print("waiting")
                (folder / ".pids.new").write_text(f"{os.getpid()} {child.pid} {daemon.pid}")
                (folder / ".pids.new").rename(folder / ".pids")
                while not (folder / ".go").exists():
                    time.sleep(0.02)
                print("going on")
                (folder / ".gone").touch()
            super().external(elapsed, inputs)
"""


def survey(workspace, chain, broker, top="until = 1"):
    workspace.write("surveyor.py", SURVEYOR)
    result = broker.run(chain(top, 'engine = "python"\nmodel = "surveyor.py:Surveyor"'))
    assert result.code == 0, result.stderr
    return json.loads(result.log("relay"))


def start_waiting(workspace, chain, broker, top="until = 10", restarts=0):
    """A run whose relay is held up, and the ids of the relay's process and its children."""
    workspace.write("waiter.py", WAITER)
    relay = f'engine = "python"\nmodel = "waiter.py:Waiter"\nparams = {{ folder = "{workspace.path}" }}'
    file = workspace.path / chain(top, relay)
    file.write_text(file.read_text().replace("engine =", f"restarts = {restarts}\nengine ="))
    run = broker.start_run(file, "--out", "out")
    workspace.wait_until((workspace.path / ".pids").exists)
    pids = (workspace.path / ".pids").read_text().split()
    assert workspace.any_running(pids)
    return run, pids


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_workers_give_the_files_of_a_local_run_and_keep_nothing(workspace, chain, broker):
    for _ in range(2):
        broker.start_worker("--slots", "1")
    local, remote = workspace.run(chain(), "--log-messages"), broker.run(chain(), "--log-messages")
    assert (remote.code, names(remote.out)) == (0, names(local.out)), remote.stderr
    assert (remote.out / "events.csv").read_bytes() == (local.out / "events.csv").read_bytes()
    assert not list((workspace.path / ".work").glob("*/domain-*"))


def test_a_cdpp_model_needs_no_worker_and_sends_only_its_own_files(workspace, broker, root):
    shutil.copytree(root / "examples/fire", workspace.path / "study")
    workspace.write("study/thesis.txt", "unrelated")
    options = ("study/fire.ma", "--partitions", "3", "--trace")
    local, remote = workspace.run(*options), broker.run(*options)
    assert (remote.code, names(remote.out)) == (0, names(local.out)), remote.stderr
    for name in ("events.csv", "fire.out", "fire.log"):
        assert (remote.out / name).read_bytes() == (local.out / name).read_bytes()
    stored = {path.name for path in (workspace.path / "data/sessions").rglob("*")}
    assert ("fire.inc" in stored, "thesis.txt" in stored) == (True, False)


def test_without_slots_of_its_own_the_broker_leaves_cdpp_to_a_worker(workspace, broker, root):
    broker.kill()
    broker.start("--cdpp-slots", "0")
    run = broker.start_run(root / "examples/fire/fire.ma", "--trace", "--out", "out")
    assert any("the run is queued" in line for line in run.stderr)
    broker.start_worker(engine="cdpp")
    assert workspace.finish(run).rows == workspace.run(root / "examples/fire/fire.ma", "--trace").rows


def test_the_built_in_engine_reads_nothing_outside_its_own_folder(workspace, broker, root):
    study = shutil.copytree(root / "examples/fire", workspace.path / "study")
    model = study / "fire.ma"
    model.write_text(model.read_text().replace("(fire.inc)", f"({study / 'fire.inc'})"))
    assert workspace.run(model).code == 0
    result = broker.run(model)
    assert (result.code, "it is outside the model's folder" in result.stderr) == (2, True), result.stderr


def test_a_domain_gets_the_folder_without_its_clutter(workspace, chain, broker):
    broker.start_worker()
    clutter = [".git/config", "py/pyvenv.cfg", "build/a.o", "old/events.csv", "old/summary.json", "ada.token", "a.env"]
    for name in [*clutter, "tables/é 1.csv"]:
        workspace.write(name, "x" * 600_000)
    workspace.write("tables/empty", "")
    (workspace.path / "tables/loop").symlink_to("..")
    expected = ["experiment.toml", "models.py", "surveyor.py", "tables/empty", "tables/é 1.csv"]
    assert survey(workspace, chain, broker)["files"] == expected
    listed = ["build/a.o", "models.py", "surveyor.py"]
    assert survey(workspace, chain, broker, f"until = 1\nfiles = {json.dumps(listed)}")["files"] == listed


def test_a_domain_gets_a_fresh_folder_and_none_of_the_workers_credentials(workspace, chain, broker):
    broker.start_worker(env={"DEVSBRIDGE_USER": "pool", "DEVSBRIDGE_PASSWORD": "a password", "LICENCE": "site"})
    first, second = survey(workspace, chain, broker), survey(workspace, chain, broker)
    assert first["folder"] != second["folder"]
    assert not Path(first["folder"]).exists()
    assert first["env"]["LICENCE"] == "site"
    assert not {broker.token, "a password"} & set(first["env"].values())


@pytest.mark.parametrize(
    ("top", "model", "expected"),
    [
        ('files = ["../models.py"]', "own.py", ":1: study/../models.py cannot be uploaded: it is outside"),
        ('files = ["none.py"]', "own.py", ":1: cannot read study/none.py"),
        ("files = []", "own.py", ":4: own.py is not among the files to upload"),
        ('files = ["own.py"]', "../models.py", ":4: study/../models.py cannot be uploaded: it is outside"),
        ("", "own.py", "study/link.py leads to "),
    ],
)
@pytest.mark.usefixtures("chain")
def test_what_cannot_be_uploaded_is_refused_before_a_session_is_made(workspace, broker, top, model, expected):
    workspace.write("study/own.py", "")
    (workspace.path / "study/link.py").symlink_to("../models.py")
    workspace.write("study/a.toml", f'{top}\n[domains.clock]\nengine = "python"\nmodel = "{model}:Clock"')
    result = broker.run("study/a.toml")
    assert (result.code, result.out.exists(), broker.ask("sessions", "list")) == (2, False, [])
    assert expected in result.stderr


def test_an_upload_that_is_refused_leaves_no_session(workspace, chain, broker):
    broker.kill()
    broker.start("--max-upload-size", "1MiB")
    workspace.write("large.bin", "x" * 30_000_000)
    result = broker.run(chain())
    assert (result.code, broker.ask("sessions", "list")) == (1, [])
    assert "list what the models need under `files`" in result.stderr


def test_faults_on_a_worker_are_reported_as_in_a_local_run(chain, broker):
    broker.start_worker()
    crashed = broker.run(chain(extra='params = { fault = "exit" }'))
    assert (crashed.code, crashed.stderr.count("exited with status 7")) == (1, 1)
    assert "about to fail" in crashed.stderr
    assert "about to fail" in crashed.log("relay")
    late = broker.run(chain(extra='params = { fault = "finish" }'))
    assert (late.code, "cannot write the report" in late.stderr) == (1, True)
    mistyped = broker.run(chain(extra="params = { dealy = 1 }"))
    assert (mistyped.code, mistyped.out.exists()) == (2, False)
    assert "experiment.toml:9: " in mistyped.stderr


def test_an_adapter_that_cannot_be_started_fails_the_run(workspace, broker):
    workspace.write(".bin/devsbridge-broken", "#!/no/such/interpreter").chmod(0o755)
    broker.start_worker(engine="broken", env={"PATH": str(workspace.path / ".bin")})
    result = broker.run(workspace.write("a.toml", '[domains.a]\nengine = "broken"'))
    assert (result.code, "its worker could not start it" in result.stderr) == (1, True)


def test_an_interrupt_stops_the_session_and_all_its_processes(workspace, chain, broker):
    broker.start_worker()
    run, pids = start_waiting(workspace, chain, broker)
    run.send_signal(signal.SIGINT)
    result = workspace.finish(run)
    assert (result.code, result.summary["status"], result.log("relay")) == (130, "ABORTED", "waiting\n")
    workspace.wait_until(lambda: not workspace.any_running(pids))


def test_a_run_and_its_logs_survive_a_killed_broker(workspace, chain, broker):
    expected = workspace.run(chain()).rows
    broker.start_worker()
    run, _ = start_waiting(workspace, chain, broker)
    broker.kill()
    workspace.write(".go", "")
    workspace.wait_until((workspace.path / ".gone").exists)
    broker.start()
    result = workspace.finish(run)
    assert (result.code, result.rows, result.log("relay")) == (0, expected, "waiting\ngoing on\n"), result.stderr


def test_a_killed_worker_leaves_no_process_and_its_successor_takes_over(workspace, chain, broker):
    expected = workspace.run(chain()).rows
    broker.start_worker("--slots", "1", engine="cdpp")
    worker = broker.start_worker()
    workspace.wait_until(lambda: len(list(workspace.path.glob(".work/*/lock"))) == 2)
    run, pids = start_waiting(workspace, chain, broker, "until = 10\nreconnect_timeout = 1", restarts=1)
    left = list(workspace.path.glob(".work/*/domain-*"))
    workspace.wait_until(lambda: list(workspace.path.glob("data/sessions/*/logs/relay.log")))
    worker.kill()
    workspace.wait_until(lambda: not workspace.any_running(pids))
    workspace.write(".go", "")
    broker.start_worker()
    result = workspace.finish(run)
    assert (result.code, result.rows) == (0, expected), result.stderr
    assert result.log("relay") == "waiting\nwaiting\ngoing on\n"
    assert [folder.parent.exists() for folder in left] == [False, False]
    assert len(list(workspace.path.glob(".work/*/lock"))) == 2


def test_a_worker_whose_broker_is_gone_for_good_cleans_up(workspace, chain, broker):
    worker = broker.start_worker("--give-up", "1s")
    _, pids = start_waiting(workspace, chain, broker)
    broker.kill()
    result = workspace.finish(worker)
    assert (result.code, "gave up on the broker after 1s" in result.stderr) == (1, True)
    assert names(workspace.path / ".work") == []
    workspace.wait_until(lambda: not workspace.any_running(pids))


def test_a_worker_that_is_told_to_stop_finishes_its_domains_and_takes_no_more(workspace, chain, broker):
    worker = broker.start_worker(env={"DEVSBRIDGE_LOG": "info", "DEVSBRIDGE_LOG_FORMAT": "json"})
    run, _ = start_waiting(workspace, chain, broker)
    worker.terminate()
    assert any(json.loads(line).get("slots") == 0 for line in worker.stderr)
    later = broker.detach(chain())
    workspace.write(".go", "")
    assert (workspace.finish(run).code, workspace.finish(worker).code) == (0, 0)
    assert broker.ask("sessions", "inspect", later)["queued"]
    assert names(workspace.path / ".work") == []


def test_a_worker_that_is_told_to_stop_waits_only_so_long(workspace, chain, broker):
    worker = broker.start_worker("--drain", "100ms")
    run, pids = start_waiting(workspace, chain, broker)
    worker.terminate()
    result = workspace.finish(run)
    assert (result.code, workspace.finish(worker).code) == (1, 0)
    assert "its worker was told to stop" in result.stderr
    workspace.wait_until(lambda: not workspace.any_running(pids))


def test_a_worker_that_cannot_work_exits_at_once(workspace, broker):
    for worker, expected in [
        (broker.start_worker(env={"DEVSBRIDGE_TOKEN": "wrong"}), "the broker refused the credentials"),
        (broker.start_worker(env={"DEVSBRIDGE_TOKEN": ""}), "DEVSBRIDGE_TOKEN is not set"),
        (broker.start_worker(engine="python,pyhton"), "did you mean `python`?"),
    ]:
        result = workspace.finish(worker)
        assert (result.code, expected in result.stderr) == (2, True), result.stderr
    assert names(workspace.path / ".work") == []
