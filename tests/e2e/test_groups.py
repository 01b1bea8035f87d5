"""Domains that name the same `process`, as the runner starts, watches and refuses them."""

import itertools
import json
import os
import sys
from pathlib import Path

import pytest

import devsbridge
from devsbridge import Domain, Experiment

WHO = """
    import os
    from pathlib import Path
    from devsbridge import Atomic

    class Who(Atomic):
        inputs = {"in": None}
        outputs = {"out": int}

        def __init__(self, name, crashes=False):
            self.crashes, self.count = crashes, 0
            print(name, os.getpid())

        def time_advance(self):
            return 1

        def output(self):
            yield "out", self.count

        def internal(self):
            self.count += 1

        def confluent(self, inputs):
            self.internal()
            if self.crashes and self.count == 3 and not Path("crashed").exists():
                Path("crashed").touch()
                os._exit(7)
"""


@pytest.fixture
def ring(workspace):
    """Writes a ring of the domains a, b and c, with more keys for each."""
    workspace.write("who.py", WHO)

    def write(*extras):
        text = 'until = 5\nlinks = ["a.out -> b.in", "b.out -> c.in", "c.out -> a.in"]\n'
        for name, extra in zip("abc", extras, strict=True):
            engine = "" if "engine" in extra or "command" in extra else 'engine = "python"'
            text += f'[domains.{name}]\n{engine}\nmodel = "who.py:Who"\nparams.name = "{name}"\n{extra}\n'
        return workspace.write("ring.toml", text).name

    return write


SHARED = 'process = "p"'


def test_domains_that_give_one_name_share_a_process_and_keep_their_logs(workspace, ring):
    result = workspace.run(ring(SHARED, "", SHARED))
    assert result.code == 0, result.stderr
    pids = dict(result.log(name).split() for name in "abc")
    assert list(pids) == ["a", "b", "c"]
    assert pids["a"] == pids["c"] != pids["b"]
    assert "3 domains and 3 links" in workspace.devsbridge("check", "ring.toml").stdout


def test_a_crash_names_all_the_domains_of_the_process(workspace, ring):
    result = workspace.run(ring("", SHARED, f"{SHARED}\nparams.crashes = true"))
    assert result.code == 1
    assert "its process exited with status 7 (the process `p` runs `b`, `c`)" in result.stderr
    assert result.summary["error"]["domain"] in ("b", "c")


def test_after_a_crash_each_domain_with_restarts_gets_a_process_of_its_own(workspace, ring):
    restarting = f"{SHARED}\nrestarts = 1"
    result = workspace.run(ring(restarting, f"{restarting}\nparams.crashes = true", restarting))
    assert result.code == 0, result.stderr
    assert result.summary["restarts"] == {"a": 1, "b": 1, "c": 1}
    assert result.rows == workspace.run(ring("", "", "")).rows


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f'engine = "xdevs-rs"\n{SHARED}', "can share a process, and `xdevs-rs` is not one"),
        (f'command = ["true"]\n{SHARED}', "can share a process, and `b` names no engine"),
        (f'engine = "cdpp"\n{SHARED}', "can share a process, and `cdpp` is not one"),
        ('process = "a b"', '"a b" cannot name a process'),
    ],
)
def test_a_domain_that_cannot_share_a_process_is_refused_at_its_line(workspace, ring, keys, message):
    result = workspace.run(ring(SHARED, keys, SHARED))
    assert result.code == 2
    assert message in result.stderr
    assert "  | process = " in result.stderr


@pytest.mark.parametrize("rank", [0, 1])
def test_an_unknown_engine_that_cannot_share_a_process_is_refused_without_a_wait(workspace, ring, rank):
    """The engine knows nothing of groups, like one on another SDK. With no limit on joining, a wait would not end."""
    program = workspace.write("bin/devsbridge-other", "#!/bin/sh\nunset DEVSBRIDGE_GROUP_FILE\nexec devsbridge-python")
    program.chmod(0o755)
    extras = [SHARED] * 3
    extras[rank] += '\nengine = "other"'
    env = {"PATH": f"{program.parent}{os.pathsep}{workspace.env['PATH']}"}
    result = workspace.run(ring(*extras), "--set", "join_timeout=off", env=env)
    assert result.code == 2
    assert result.stderr.startswith("error: ring.toml:")
    assert "`other`" in result.stderr
    assert "share a process" in result.stderr


def test_the_key_is_in_the_schema_and_goes_through_xml(workspace, ring):
    schema = json.loads(workspace.devsbridge("schema").stdout)
    assert "process" in schema["definitions"]["DomainKeys"]["properties"]
    workspace.write("ring.xml", workspace.devsbridge("convert", ring(SHARED, "", SHARED)).stdout)
    assert workspace.devsbridge("convert", "ring.xml").stdout.count(SHARED) == 2


def test_a_standing_broker_shares_a_process_only_on_this_machine(workspace, ring, broker):
    broker.start_worker()
    file = ring(SHARED, SHARED, SHARED)
    results = [broker.run(file), broker.run(file, "--local-engines")]
    assert [len({result.log(name).split()[1] for name in "abc"}) for result in results] == [3, 1]
    assert results[0].rows == results[1].rows


SHARING = """
    import tickets
    from who import Who

    class Desk(Who):
        def finish(self):
            tickets.issued.append(1)
            print("WARN from the model")
"""


def test_state_that_a_group_shares_is_shown_once_by_the_command_and_by_a_run_from_python(workspace, ring, monkeypatch):
    file = workspace.path / ring(SHARED, "", SHARED)
    file.write_text(file.read_text().replace("who.py:Who", "desk.py:Desk"))
    workspace.write("desk.py", SHARING)
    libraries = str(workspace.write("site-packages/tickets.py", "issued = []").parent)
    warning = "the domains `a`, `c` share `tickets.issued`"

    result = workspace.run(file.name, env={"PYTHONPATH": libraries})
    assert result.code == 0, result.stderr
    assert warning in result.log("c")
    assert "from the model" not in result.stderr
    assert result.stderr.count(f"warning: {warning}") == 1

    monkeypatch.setenv("PYTHONPATH", libraries)
    with pytest.warns(UserWarning, match=warning) as caught:
        devsbridge.load(file).run()
    assert len(caught) == 1


def events_by_grouping(experiment, **options):
    """events.csv with each domain alone, with all in one process, with two processes, and in this process."""
    files = []
    for names, in_process in [([""], False), (["one"], False), (["even", "odd"], False), ([""], True)]:
        for domain, name in zip(experiment.domains.values(), itertools.cycle(names)):
            domain.process = name
        files.append((experiment.run(in_process=in_process, **options).folder / "events.csv").read_bytes())
    return files


@pytest.mark.parametrize("scheme", list(devsbridge.Scheme))
def test_every_grouping_gives_the_same_bytes(scheme):
    names = [f"d{index}" for index in range(5)]
    experiment = Experiment(
        domains={
            name: Domain("python", "models.py:Mixer", {"state": 7 * index + 1}) for index, name in enumerate(names)
        },
        links=[
            f"{start}.out -> {end}.in"
            for start, end in itertools.permutations(names, 2)
            if (start < end) or end == "d0"
        ],
        until=30,
        folder=Path(__file__).parent,
    )
    alone, *others = events_by_grouping(experiment, scheme=scheme)
    assert alone.count(b"\n") > 50
    assert others == [alone] * 3


def conformance_model(engine, name):
    return f"conformance:{name.lower() if engine in ('simpy', 'fmi') else name}"


def test_the_conformance_models_of_all_the_python_engines_give_the_same_bytes_in_one_process(workspace, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    monkeypatch.chdir(workspace.path)
    domains, links = {}, []
    for engine in ("python", "xdevs-py", "pypdevs", "simpy", "fmi"):
        domains[f"{engine}-ticker"] = Domain(engine, conformance_model(engine, "Ticker"), {"period": 0.5})
    for sender, engine in itertools.pairwise(("fmi", "python", "xdevs-py", "pypdevs", "simpy")):
        domains[f"{engine}-echo"] = Domain(engine, conformance_model(engine, "Echo"), {"delay": 0.25})
        links.append(f"{sender}-ticker.out -> {engine}-echo.int")
    alone, *others = events_by_grouping(Experiment(domains=domains, links=links, until=3))
    assert all(f",{name},".encode() in alone for name in domains)
    assert others == [alone] * 3


def test_a_failure_after_the_run_is_that_of_its_own_domain(workspace, chain):
    relay = 'engine = "python"\nmodel = "models.py:Relay"\nparams.fault = "finish"\nprocess = "both"'
    file = workspace.path / chain(relay=relay)
    file.write_text(file.read_text().replace("[domains.clock]", '[domains.clock]\nprocess = "both"'))
    error = workspace.run(file.name).summary["error"]
    assert error["domain"] == "relay"
    assert "in finish" in error["detail"]
    assert "OSError: cannot write the report" in error["detail"]


def test_the_mark_that_a_released_launcher_sets_is_not_taken_for_a_group(workspace, chain):
    result = workspace.run(chain(), env={"DEVSBRIDGE_GROUP": "5502-9a61b0d4bc19d95c"})
    assert (result.code, len(result.rows)) == (0, 19), result.stderr
