"""The shortcuts of a local run change the way that messages take, and nothing else."""

import itertools
import json
import signal
import sys
from pathlib import Path

import pytest

RING = """
domains.a = { engine = "relay", params = { delay = 0.5, holds = 7 } }
domains.b = { engine = "relay", params = { delay = 0 } }
"""
RUST = """domains.c = { engine = "relay", params = { delay = 0.25 } }
links = ["a.out -> b.in", "b.out -> c.in", "c.out -> a.in"]"""
PYTHON = """domains.c = { engine = "python", model = "conformance:echo", params = { delay = 0.25 } }
links = ["a.out -> b.in", "b.out -> c.int", "c.int -> a.in"]"""
WAYS = list(itertools.product(["tcp", "unix", "shared-memory", "in-process"], ["off", "on"]))

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these sockets, and /proc")


@pytest.fixture
def relay(binary):
    """devsbridge with the engine `relay` built in."""
    return binary.parent / "examples/relay"


def run(workspace, program, text, *options, out="out"):
    file = workspace.write("ring.toml", text)
    return workspace.finish(workspace.start(program, "run", file, "--out", out, *options), out)


def start_paused(workspace, program, text, *options):
    file = workspace.write("ring.toml", text)
    process = workspace.start(program, "run", file, "--out", "out", "--paused", *options)
    workspace.wait_until(lambda: workspace.devsbridge("sessions", "pause", "out").code == 0)
    return process


def domains_of(process):
    """For each domain that is a process: whether it has a TCP connection."""
    lines = [line for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()]
    tcp = {f"socket:[{line.split()[9]}]" for line in lines}
    threads = Path(f"/proc/{process.pid}/task").glob("*/children")
    children = [Path("/proc", pid) for thread in threads for pid in thread.read_text().split()]
    domains = [child for child in children if b"guardian" not in (child / "cmdline").read_bytes()]
    return sorted(any(str(file.readlink()) in tcp for file in (domain / "fd").iterdir()) for domain in domains)


@pytest.mark.parametrize(("third", "port"), [(RUST, "out"), (PYTHON, "int")], ids=["rust", "python"])
def test_every_way_gives_the_same_rows(workspace, relay, third, port):
    rounds = [0.75 * lap for lap in range(100)]
    hops = [[(at + 0.5, 0, "a", "out"), (at + 0.5, 1, "b", "out"), (at + 0.75, 0, "c", port)] for at in rounds]
    for transport, spin in WAYS:
        options = ("--until=75", "--transport", transport, "--spin", spin)
        result = run(workspace, relay, RING + third, *options, out=transport + spin)
        assert result.rows == [(*hop, 7) for lap in hops for hop in lap], result.stderr


@on_linux
@pytest.mark.parametrize(
    ("options", "on_tcp"),
    [((), [False]), (("--transport=unix",), [False, False, False]), (("--transport=tcp",), [True, True, True])],
)
def test_each_domain_comes_as_near_as_it_can_and_may(workspace, relay, options, on_tcp):
    assert domains_of(start_paused(workspace, relay, RING + PYTHON, *options)) == on_tcp


@on_linux
def test_a_program_that_is_pointed_elsewhere_does_not_take_the_socket(workspace, binary):
    elsewhere = f'DEVSBRIDGE_BROKER=localhost:${{DEVSBRIDGE_BROKER##*:}} exec "{binary.parent}/examples/ticker"'
    text = f"domains.a.command = {json.dumps(['sh', '-c', elsewhere])}"
    assert domains_of(start_paused(workspace, binary, text)) == [True]


def test_a_fault_in_the_process_is_told_as_any_other(workspace, relay):
    mistyped = run(workspace, relay, RING + RUST.replace("delay", "dealy"))
    assert mistyped.code == 2
    assert "ring.toml:3" in mistyped.stderr
    assert "is `dealy` meant for it?" in mistyped.stderr
    failed = run(workspace, relay, RING + RUST.replace("0.25", "-1"))
    error = failed.summary["error"]
    assert (failed.code, error["domain"], error["time"], error["microstep"]) == (1, "c", 0.5, 1)
    assert len(failed.rows) == 2


def test_a_model_that_never_returns_in_the_process_is_timed_out(workspace, relay):
    result = run(workspace, relay, "step_timeout = 2" + RING + RUST.replace("0.25", "0.25, work = 1e6"))
    assert (result.code, result.summary["error"]["domain"]) == (1, "c")
    assert len(result.rows) == 2


def test_a_run_in_the_process_can_be_asked_and_interrupted(workspace, relay):
    process = start_paused(workspace, relay, RING + RUST)
    assert workspace.devsbridge("sessions", "resume", "out").code == 0
    workspace.wait_until(
        lambda: json.loads(workspace.devsbridge("sessions", "inspect", "out", "--json").stdout)["events"]
    )
    process.send_signal(signal.SIGINT)
    result = workspace.finish(process)
    assert (result.code, result.summary["status"]) == (130, "ABORTED")


def test_a_built_in_engine_serves_workers_and_replay_too(workspace, relay, broker):
    local = run(workspace, relay, "until = 10" + RING + RUST)
    assert local.stdout.count("7 was still on its way") == 1
    workspace.start(relay, "worker", "--engine", "relay", "--work-dir", ".work", env=broker.env)
    assert broker.run("ring.toml").rows == local.rows
    assert "repeated its 13 outputs" in workspace.finish(workspace.start(relay, "replay", "out", "b")).stdout


@pytest.mark.parametrize("workload", ["ring", "lockstep", "pipeline", "phold"])
def test_bench_counts_the_same_events_every_way(workspace, workload):
    ways = [("--transport", transport, "--spin", spin) for transport, spin in WAYS]
    runs = [workspace.devsbridge("bench", workload, "--steps=30", "--journal", "--json", *way) for way in ways]
    [events] = {json.loads(run.stdout)["events"] for run in runs}
    assert events >= 30
