"""One test for each way in which a run can fail or be stopped."""

import os
import re
import resource
import signal
import subprocess
from pathlib import Path

import pytest

# The clock sends 3 at time 4, and the relay has its fault on taking it.
BEFORE_THE_FAULT = [
    (1, 0, "clock", "tick", 0),
    (1.5, 0, "relay", "out", 0),
    (2, 0, "clock", "tick", 1),
    (2.5, 0, "relay", "out", 1),
    (3, 0, "clock", "tick", 2),
    (3.5, 0, "relay", "out", 2),
    (4, 0, "clock", "tick", 3),
]


def faulty(chain, fault, top="until = 10"):
    return chain(top, extra=f'params = {{ fault = "{fault}" }}')


def hung_processes(workspace):
    workspace.wait_until((workspace.path / "pids").exists)
    pids = (workspace.path / "pids").read_text().split()
    assert all(workspace.any_running([pid]) for pid in pids)
    return pids


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("throw", "ValueError: the valve is stuck"),
        ("negative", "the time advance is -1; it must be 0 or more"),
        ("nan", "the time advance is NaN; it must be 0 or more"),
    ],
)
def test_a_model_error_names_the_domain_and_tag_and_keeps_the_rows_before_it(workspace, chain, fault, cause):
    result = workspace.run(faulty(chain, fault))
    assert result.code == 1
    assert f"domain `relay` at time 4, microstep 0: {cause}" in result.stderr
    assert "\x1b" not in result.stderr
    assert "Partial results" in result.stdout
    assert result.rows == BEFORE_THE_FAULT
    summary = result.summary
    assert (summary["status"], summary["partial"], summary["error"]["domain"]) == ("ERROR", True, "relay")
    assert "about to fail" in result.log("relay")


@pytest.mark.parametrize(("fault", "cause"), [("exit", "exited with status 7"), ("kill", "killed by signal 9")])
def test_a_process_that_dies_is_named_with_its_status_and_last_words(workspace, chain, fault, cause):
    result = workspace.run(faulty(chain, fault))
    assert result.code == 1
    assert "domain `relay` at or after time " in result.stderr
    assert result.stderr.count(cause) == 1
    assert "about to fail" in result.stderr
    assert cause in result.summary["error"]["message"]
    assert result.rows
    assert result.rows == BEFORE_THE_FAULT[: len(result.rows)]


CRASHES_ONCE = """
    import os, pathlib, models

    class Relay(models.Relay):
        def external(self, elapsed, inputs):
            if 3 in inputs["in"] and not pathlib.Path("crashed").exists():
                pathlib.Path("crashed").touch()
                print("first life")
                os._exit(7)
            super().external(elapsed, inputs)
"""


@pytest.mark.parametrize("setting", ["", 'reconnect_timeout = "10m"', 'snapshot_interval = "1ms"'])
def test_a_domain_with_restarts_is_brought_back(workspace, chain, setting):
    expected = workspace.run(chain()).rows
    workspace.write("once.py", CRASHES_ONCE)
    result = workspace.run(chain(f"until = 10\n{setting}", 'engine = "python"\nmodel = "once.py:Relay"\nrestarts = 1'))
    assert (result.code, result.rows) == (0, expected), result.stderr
    assert "Started again: `relay`." in result.stdout
    assert "first life" in result.log("relay")


def test_every_partition_of_a_cdpp_model_has_its_restarts(workspace, root):
    fire = f'engine = "cdpp"\nmodel = "{root}/examples/fire/fire.ma"\npartitions = 2\nrestarts = 1'
    expected = workspace.run(workspace.write("fire.toml", f"[domains.fire]\n{fire}"), "--trace").rows
    file = workspace.write("open.toml", f"keep_open = true\n[domains.fire]\n{fire}")
    run = workspace.start_devsbridge("run", file, "--trace", "--out", "out")
    env = workspace.settings("out/client@broker.env")

    def sessions(command, *options):
        return workspace.devsbridge("sessions", command, env["DEVSBRIDGE_SESSION"], *options, env=env).stdout

    workspace.wait_until(lambda: sessions("inspect").count("PASSIVE") == 2)
    for pid in subprocess.check_output(["pgrep", "-P", str(run.pid), "-f", "cdpp-domain"]).split():
        os.kill(int(pid), signal.SIGKILL)
    workspace.wait_until(lambda: len(re.findall(r"PASSIVE +2", sessions("inspect"))) == 2)
    sessions("inject", "--last")
    result = workspace.finish(run)
    assert (result.code, result.rows) == (0, expected), result.stderr


def test_a_domain_that_has_used_up_its_restarts_fails_the_run(workspace, chain):
    result = workspace.run(chain(extra='params = { fault = "exit" }\nrestarts = 2'))
    assert (result.code, result.stderr.count("exited with status 7")) == (1, 1)
    assert result.log("relay").count("about to fail") == 3


def test_a_program_that_exits_before_joining(workspace, chain):
    result = workspace.run(chain(relay='command = ["sh", "-c", "echo no licence found; exit 3"]'))
    assert result.code == 1
    assert "domain `relay`: it never joined; its process exited with status 3\n  no licence found" in result.stderr


@pytest.mark.parametrize("relay", ['command = ["sleep", "300"]', "external = true"])
def test_a_domain_that_never_joins(workspace, chain, relay):
    experiment = workspace.write("absent.toml", f"join_timeout = 0.5\n[domains.relay]\n{relay}")
    result = workspace.run(experiment)
    assert result.code == 1
    assert "domain `relay`: it did not join within 0.5 s" in result.stderr
    assert not list(result.out.glob("*.env"))


def test_a_model_that_fails_after_the_last_event(workspace, chain):
    result = workspace.run(faulty(chain, "finish"))
    assert (result.code, result.summary["status"]) == (1, "ERROR")
    assert "cannot write the report" in result.stderr


def test_a_zero_delay_loop_across_domains(workspace, chain):
    top = """
        max_microsteps = 200
        links = ["relay.out -> echo.in", "echo.out -> relay.in"]
        events = "in.ev"
        until = 3
    """
    workspace.write("in.ev", "2 relay.in 1")
    echo = '[domains.echo]\nengine = "python"\nmodel = "models.py:Relay"\nparams = { delay = 0 }'
    result = workspace.run(chain(top, extra=f"params = {{ delay = 0 }}\n{echo}"))
    assert result.code == 1
    assert "at time 2, microstep 200: time does not advance: a zero-delay loop in `relay`, `echo`" in result.stderr
    assert result.rows[-1][:2] == (2, 200)


def test_a_model_that_never_returns_is_reported_and_then_timed_out(workspace, chain):
    links = 'links = ["clock.tick -> relay.in", "relay.out -> echo.in", "clock.tick -> echo.in"]'
    echo = '[domains.echo]\nengine = "python"\nmodel = "models.py:Relay"'
    file = chain(f"until = 10\nstep_timeout = 11\n{links}", extra=f'params = {{ fault = "hang" }}\n{echo}')
    process = workspace.start_devsbridge("run", file, "--out", "out")
    pids = hung_processes(workspace)
    result = workspace.finish(process)
    assert result.code == 1
    assert "note: `relay` has been working at time " in result.stderr
    assert "; `echo` waits for `relay` at time " in result.stderr
    assert "it has not answered for 11 s" in result.stderr
    assert not workspace.any_running(pids)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_partial_results_and_leaves_no_process(workspace, chain, number):
    process = workspace.start_devsbridge("run", faulty(chain, "hang"), "--out", "out")
    pids = hung_processes(workspace)
    process.send_signal(number)
    result = workspace.finish(process)
    assert (result.code, result.summary["status"], result.summary["partial"]) == (130, "ABORTED", True)
    assert result.rows == BEFORE_THE_FAULT[: len(result.rows)]
    workspace.wait_until(lambda: not workspace.any_running(pids))


def test_an_interrupt_of_an_endless_run_leaves_whole_rows(workspace, chain):
    process = workspace.start_devsbridge("run", chain(top=""), "--out", "out")
    events = workspace.path / "out/events.csv"
    workspace.wait_until(lambda: events.exists() and events.stat().st_size > 10_000)
    process.send_signal(signal.SIGINT)
    result = workspace.finish(process)
    assert (result.code, result.summary["events"]) == (130, len(result.rows))
    assert [row[0] for row in result.rows] == [1 + step / 2 for step in range(len(result.rows))]


def test_an_interrupt_while_waiting_for_a_domain(workspace, chain):
    process = workspace.start_devsbridge("run", chain(relay="external = true"), "--out", "out")
    workspace.wait_until((workspace.path / "out/relay.env").exists)
    process.send_signal(signal.SIGINT)
    assert workspace.finish(process).code == 130


def test_no_process_outlives_a_killed_run(workspace, chain):
    process = workspace.start_devsbridge("run", faulty(chain, "hang"), "--out", "out")
    pids = hung_processes(workspace)
    process.kill()
    assert workspace.finish(process).summary["partial"]
    workspace.wait_until(lambda: not workspace.any_running(pids))


def test_results_that_cannot_be_written_fail_the_run_and_end_on_a_whole_row(workspace, chain, binary):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [binary, "run", chain(top=""), "--out", "out"]
    run = subprocess.run(
        command, cwd=workspace.path, env=workspace.env, preexec_fn=limit_file_size, capture_output=True, timeout=60
    )
    assert run.returncode == 1
    assert b"the broker cannot write the results" in run.stderr
    assert Path(workspace.path, "out/events.csv").read_bytes().endswith(b"\n")
