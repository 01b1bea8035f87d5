"""`devsbridge.load` and `Experiment.run`, from this process and from scripts."""

import copy
import gc
import pickle
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest

import devsbridge
from devsbridge import Domain, Experiment, InputError, RunError

from .terminal import on_terminal

BOTH_WAYS = pytest.mark.parametrize("in_process", [False, True])
FAULTY = 'engine = "python"\nmodel = "models.py:Relay"\nparams = {{ fault = "{}" }}'


@pytest.fixture(autouse=True)
def _as_in_the_workspace(workspace, binary, monkeypatch):
    monkeypatch.chdir(workspace.path)
    monkeypatch.setenv("PATH", f"{binary.parent}:{workspace.env['PATH']}")


def events_file(result):
    return (result.folder / "events.csv").read_bytes()


def by_command(workspace, *arguments):
    result = workspace.run(*arguments)
    assert result.code == 0, result.stderr
    return result.out


def run_script(workspace, text, *arguments):
    result = workspace.finish(workspace.start(sys.executable, workspace.write("script.py", text), *arguments))
    assert result.code == 0, result.stderr
    return result


def test_a_run_has_the_bytes_of_the_command_with_the_same_settings(workspace, chain):
    file = chain()
    expected = by_command(workspace, file, "--set", "relay.delay=0.25", "--set", "until=3s", "--seed", "3")
    experiment = devsbridge.load(file)
    before = copy.deepcopy(experiment)
    result = experiment.run({"relay.delay": 0.25, "until": timedelta(seconds=3)}, seed=3)
    assert events_file(result) == (expected / "events.csv").read_bytes()
    assert experiment == before
    assert result.events()[:2] == [(1, 0, "clock", "tick", 0), (1.25, 0, "relay", "out", 0)]
    assert list(result.dataframe().number) == [0, 0, 1, 1, 2]
    assert (result.summary["status"], result.log("relay")) == ("DONE", "")
    assert '"seed": 3' in (result.folder / "experiment.json").read_text()


def test_a_loaded_experiment_equals_one_built_in_code_and_changes_to_it_count(workspace, chain):
    workspace.write("in.ev", '0.25 relay.in {"a": [1]}')
    file = chain('until = 2\nevents = "in.ev"\nstep_timeout = "off"', extra='inputs = { in = "any" }\nprocess = "p"')
    experiment = devsbridge.load(file)
    assert experiment == Experiment(
        domains={
            "clock": Domain("python", "models.py:Clock"),
            "relay": Domain("python", "models.py:Relay", inputs={"in": object}, process="p"),
        },
        links=["clock.tick -> relay.in"],
        events=[devsbridge.InputEvent("relay.in", {"a": [1]}, 0.25)],
        until=2,
        step_timeout=0,
        folder=workspace.path,
    )
    experiment.domains["clock"].params["period"] = 2
    experiment.domains["second"] = Domain(command=[Path(sys.executable), "-m", "devsbridge"], model="models.py:Relay")
    experiment.links.append("relay.out -> second.in")
    events = [(event.time, event.model) for event in pickle.loads(pickle.dumps(experiment)).run().events()]
    assert events == [(0.75, "relay"), (1.25, "second"), (2, "clock")]


def test_a_cdpp_model_is_split_and_traced_as_it_is_asked_after_loading(workspace, root):
    fire = root / "examples/fire/fire.ma"
    expected = by_command(workspace, fire, "--trace", "--partitions", "2", "--until", "10m")
    experiment = devsbridge.load(fire)
    experiment.trace = True
    result = experiment.run({"top.partitions": 2}, until="10m")
    assert list(result.summary["schemes"]) == ["partition-0", "partition-1"]
    assert len(result.events()) > 10
    for name in ("events.csv", "fire.out", "fire.log"):
        assert (result.folder / name).read_bytes() == (expected / name).read_bytes()


def test_every_kind_of_file_gives_the_bytes_of_the_command(workspace, root):
    shutil.copytree(root / "examples/gpt", workspace.path / "gpt")
    workspace.write("gpt/as.xml", workspace.devsbridge("convert", "gpt/experiment.toml").stdout)
    workspace.devsbridge("init", "shop", "--engine", "cdpp")
    for file in (
        "gpt/experiment.toml",
        "gpt/as.xml",
        "shop/experiment.toml",
        root / "examples/sandpile/experiment.toml",
    ):
        expected = by_command(workspace, file) / "events.csv"
        assert events_file(devsbridge.load(file).run()) == expected.read_bytes()


def test_a_client_is_given_a_loaded_cdpp_model_in_its_partitions(workspace, broker):
    workspace.devsbridge("init", "shop", "--engine", "cdpp")
    experiment = devsbridge.load("shop/experiment.toml")
    with devsbridge.Client(broker.address, broker.token) as client:
        assert list(client.create(experiment).status().domains) == ["shop.partition-0", "shop.partition-1"]


def test_a_file_or_a_folder_that_is_not_there_is_refused():
    with pytest.raises(InputError, match=r"cannot read missing\.ma"):
        devsbridge.load("missing.ma")
    with pytest.raises(InputError, match="missing, and there is no such folder"):
        Experiment(domains={"a": Domain("python", "a.py:A")}, folder="missing").run()


def test_a_mistake_in_the_file_has_its_line_and_one_made_later_has_its_key(workspace, chain):
    with pytest.raises(InputError, match=r"experiment.toml:1: unknown key `untill`; did you mean `until`"):
        devsbridge.load(chain("untill = 1"))
    experiment = devsbridge.load(chain(extra="params = { dely = 1 }"))
    with pytest.raises(InputError, match=r"did you mean `delay`\?\n  \| params = { dely = 1 }") as caught:
        experiment.run()
    assert (caught.value.file, caught.value.line) == ("experiment.toml", 9)

    experiment.domains["relay"].params = {}
    experiment.links = ["clock.tock -> relay.in"]
    with pytest.raises(InputError, match=r"^in `links\[0\].from`: .*did you mean `tick`") as caught:
        experiment.run()
    assert caught.value.line is None


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("rely.delay", 1, "cannot set `rely.delay`: there is no domain `rely`; did you mean `relay`?"),
        ("relay.dely", 1, "in `domains.relay.params.dely`: the model has no parameter `dely`; did you mean `delay`?"),
        ("untl", 1, "cannot set `untl`: it is neither DOMAIN.PARAMETER nor a key of the run; did you mean `until`?"),
        ("seed", "one", "cannot set `seed`: `seed` needs a whole number here, not this string"),
        ("scheme", "lockstop", "cannot set `scheme`: unknown scheme `lockstop`; did you mean `lockstep`?"),
        ("relay.", 1, "cannot set `relay.`: write DOMAIN.PARAMETER"),
    ],
)
def test_a_wrong_override_is_refused_alike_by_the_library_and_the_command(workspace, chain, name, value, message):
    with pytest.raises(InputError) as caught:
        devsbridge.load(chain()).run({name: value})
    assert str(caught.value) == message
    result = workspace.run(chain(), "--set", f"{name}={value}")
    assert (result.code, result.stderr) == (2, f"error: {message}\n")


@pytest.mark.parametrize("text", ["until", "relay.delay=[1,", "relay.delay=99999999999999999999"])
def test_a_value_that_cannot_be_read_is_not_taken_for_text(workspace, chain, text):
    result = workspace.run(chain(), "--set", text)
    assert result.code == 2
    assert "for '--set <NAME=VALUE>'" in result.stderr


@BOTH_WAYS
def test_a_failure_has_the_domain_the_time_the_traceback_and_the_events_so_far(chain, in_process):
    with pytest.raises(RunError, match=r"domain `relay` at time 4.*ValueError: the valve is stuck") as caught:
        devsbridge.load(chain(relay=FAULTY.format("throw"))).run(in_process=in_process)
    error = caught.value
    assert (error.domain, error.time, error.microstep) == ("relay", 4, 0)
    assert 'raise ValueError("the valve is stuck' in error.traceback
    assert error.result.events()[-1] == (4, 0, "clock", "tick", 3)
    assert error.result.log("relay").startswith("about to fail\n")
    assert type(error.__cause__) is (ValueError if in_process else type(None))


@BOTH_WAYS
def test_a_failure_after_the_last_event_fails_the_run(chain, in_process):
    with pytest.raises(RunError, match=r"(?s)domain `relay`.*cannot write the report") as caught:
        devsbridge.load(chain(relay=FAULTY.format("finish"))).run(in_process=in_process)
    assert caught.value.result.summary["status"] == "ERROR"


def test_a_temporary_folder_lasts_as_long_as_it_can_be_reached(workspace, chain):
    script = """
        import os, tempfile, devsbridge
        experiment = devsbridge.load("experiment.toml")
        experiment.run().events()
        print(len(os.listdir(tempfile.gettempdir())), (experiment.run().folder / "events.csv").exists())
    """
    chain()
    temporary = workspace.path / "temporary"
    temporary.mkdir()
    workspace.env["TMPDIR"] = str(temporary)
    assert run_script(workspace, script).stdout == "0 True\n"
    assert not list(temporary.iterdir())


def test_results_that_are_there_are_replaced_only_on_request(workspace, chain):
    experiment = devsbridge.load(chain())
    assert experiment.run(out="kept").folder == workspace.path / "kept"
    gc.collect()
    with pytest.raises(InputError, match="exists already"):
        experiment.run(out="kept")
    assert len(experiment.run(out="kept", overwrite=True, until=1).events()) == 1


MODELS_IN_A_SCRIPT = """
    from __future__ import annotations

    import math, sys
    from dataclasses import dataclass, field
    from enum import Enum
    from random import randint
    from typing import Optional

    import numpy.random
    import xdevs.models
    from devsbridge_simpy import Environment
    from numpy.random import random_sample

    from devsbridge import Atomic, Domain, Experiment
    from beside import STEP

    class Size(Enum):
        SMALL = 1

    @dataclass
    class Part:
        size: Size

    @dataclass
    class Job:
        number: int
        part: Optional[Part] = None
        notes: list[float] = field(default_factory=list)

    @dataclass
    class Source(Atomic):
        part: Part
        outputs = {"out": None}

        def time_advance(self):
            return STEP

        def output(self):
            yield "out", Job(randint(1, 10**9), self.part, [random_sample()])

        def internal(self):
            pass

    def delay():
        env = Environment()
        arriving, leaving = env.input("in", Job), env.output("out", Job)

        def work():
            while True:
                job = yield arriving.get()
                yield env.timeout(1)
                yield leaving.put(job)

        env.process(work())
        return env

    class Reader(xdevs.models.Atomic):
        def __init__(self):
            super().__init__("reader")
            self.jobs, self.sizes = xdevs.models.Port(Job, "in"), xdevs.models.Port(str, "out")
            self.add_in_port(self.jobs)
            self.add_out_port(self.sizes)

        def initialize(self):
            self.passivate()

        def deltext(self, elapsed):
            self.job = self.jobs.get()
            self.activate()

        def lambdaf(self):
            self.sizes.add(self.job.part.size.name)

        def deltint(self):
            self.passivate()

        def exit(self):
            pass

    def make_source(part: Part):
        numpy.random.seed(1)
        return Source(part)

    print("started")
    ways = [("", False, None), ("one", False, None), ("", True, None), ("", False, "optimistic")]
    for process, in_process, scheme in ways:
        domains = {
            "source": Domain("python", make_source, {"part": Part(Size.SMALL)}, process=process),
            "delay": Domain("simpy", delay, process=process),
            "reader": Domain("xdevs-py", Reader, process=process),
        }
        experiment = Experiment(domains=domains, links=["source.out -> delay.in", "delay.out -> reader.in"], until=9)
        print(experiment.run(seed=5, in_process=in_process, scheme=scheme).events())
    print(sorted({"grpc", "google.protobuf"} & sys.modules.keys()))
"""


def test_models_from_a_script_without_a_guard_give_the_same_events_wherever_they_run(workspace):
    workspace.write("beside.py", "STEP = 2")
    result = run_script(workspace, MODELS_IN_A_SCRIPT)
    started, *runs, heavy_modules = result.stdout.splitlines()
    assert (started, heavy_modules, result.stderr) == ("started", "[]", "")
    assert runs == [runs[0]] * 4
    assert runs[0].count("value='SMALL'") == 4


class Ticker(devsbridge.Atomic):
    """Is from a module that no other process can import by its name."""

    outputs = {"out": int}

    def time_advance(self):
        return 1

    def output(self):
        yield "out", 7

    def internal(self):
        pass


def test_a_model_can_be_imported_or_local_and_what_cannot_be_copied_is_refused():
    lock = threading.Lock()

    def local():
        return Ticker()

    def locked():
        with lock:
            return Ticker()

    def run(model, **options):
        return Experiment(domains={"a": Domain("python", model)}, until=1).run(**options).events()

    assert run(Ticker) == run(local) == run(locked, in_process=True) == [(1, 0, "a", "out", 7)]
    with pytest.raises(InputError, match=r"`locked` uses something that cannot go to another process: .*lock"):
        run(locked)
    with pytest.raises(InputError, match="the model of `a` is an instance of Ticker; give its class"):
        run(Ticker())
    with pytest.raises(InputError, match="is a Python object, but `cdpp` is not a Python engine"):
        Experiment(domains={"a": Domain("cdpp", Ticker)}).run()


def test_a_change_to_an_imported_module_counts_only_in_this_process(workspace):
    model = """
        import devsbridge
        PERIOD = 1

        class Clock(devsbridge.Atomic):
            def time_advance(self):
                return PERIOD

            def internal(self):
                print("tick")
    """
    workspace.write("clocks.py", model)
    script = """
        import clocks
        from devsbridge import Domain, Experiment
        clocks.PERIOD = 2
        experiment = Experiment(domains={"a": Domain("python", clocks.Clock)}, until=4)
        print([experiment.run(in_process=way).log("a").count("tick") for way in (False, True)])
    """
    assert run_script(workspace, script).stdout == "[4, 2]\n"


def test_a_model_that_is_imported_from_beside_the_script_is_found_from_another_folder(workspace, chain):
    chain()
    (workspace.path / "elsewhere").mkdir()
    script = """
        from devsbridge import Domain, Experiment
        from models import Clock
        experiment = Experiment(domains={"a": Domain("python", Clock)}, until=2, folder="elsewhere")
        print([len(experiment.run(in_process=way).events()) for way in (False, True)])
    """
    assert run_script(workspace, script).stdout == "[2, 2]\n"


@BOTH_WAYS
def test_relative_paths_are_from_the_folder_of_the_experiment(workspace, in_process):
    workspace.write("plant/number.txt", "42")
    model = """
        from pathlib import Path
        from devsbridge import Atomic

        class Reader(Atomic):
            outputs = {"out": int}
            def __init__(self, file: Path): self.file = file
            def time_advance(self): return 1
            def output(self): yield "out", int(self.file.read_text())
            def internal(self): pass
    """
    workspace.write("plant/reader.py", model)
    domain = 'engine = "python"\nmodel = "reader.py:Reader"\nparams.file = "number.txt"'
    file = workspace.write("plant/e.toml", f"until = 1\n[domains.a]\n{domain}")
    result = devsbridge.load(file.relative_to(workspace.path)).run(in_process=in_process, out="out")
    assert (result.events()[0].value, result.folder, Path.cwd()) == (42, workspace.path / "out", workspace.path)


def test_threads_run_at_once_while_another_run_waits(workspace, chain):
    """The first run's model waits for a file, which is written only after the other runs have ended."""

    def waiting():
        import time

        while not Path("go").exists():
            time.sleep(0.01)
        return Ticker()

    experiment = devsbridge.load(chain())
    with ThreadPoolExecutor(5) as pool:
        first = pool.submit(Experiment(domains={"a": Domain("python", waiting)}, until=1).run)
        try:
            counts = list(pool.map(lambda n: len(experiment.run(until=n, in_process=n % 2).events()), range(1, 5)))
        finally:
            workspace.write("go", "")
    assert counts == [1, 3, 5, 7]
    assert len(first.result().events()) == 1


def test_a_pool_of_forked_processes_can_run_and_leaves_the_results_of_its_parent(workspace, chain):
    chain(relay=FAULTY.format("throw"))
    script = """
        import multiprocessing, devsbridge
        from concurrent.futures import ProcessPoolExecutor

        def count(experiment, until):
            global first
            first = None
            return len(experiment.run(until=until).events())

        experiment = devsbridge.load("experiment.toml")
        first = experiment.run(until=1)
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            runs = [pool.submit(count, experiment, until) for until in (2, 3, 9)]
        print(len(first.events()), runs[0].result(), runs[1].result(), runs[2].exception().domain)
    """
    assert run_script(workspace, script).stdout == "1 3 5 relay\n"


INTERRUPTED = """
    import sys, devsbridge
    experiment = devsbridge.load("experiment.toml")
    try:
        experiment.run(until="inf", out="out", in_process=sys.argv[1] == "True")
    except KeyboardInterrupt:
        print("interrupted", flush=True)
    print(experiment.run(until=1, in_process=sys.argv[1] == "True"))
"""


@BOTH_WAYS
def test_an_interrupt_stops_the_run_and_the_next_one_works(workspace, chain, in_process):
    chain()
    process = workspace.start(sys.executable, workspace.write("script.py", INTERRUPTED), in_process)
    events = workspace.path / "out/events.csv"
    workspace.wait_until(lambda: events.exists() and events.stat().st_size > 1000)
    process.send_signal(signal.SIGINT)
    result = workspace.finish(process)
    assert (result.code, result.stderr) == (0, "")
    assert result.stdout.startswith("interrupted\n<Result DONE: 1 event ")
    assert result.summary["status"] == "ABORTED"


@BOTH_WAYS
def test_a_long_run_shows_its_progress_in_a_terminal(workspace, chain, in_process):
    chain()
    script = workspace.write("script.py", INTERRUPTED.replace('"inf"', "1e12"))
    with on_terminal(workspace, sys.executable, script, str(in_process)) as terminal:
        terminal.expect("\rexperiment 0:0")
        assert "[....................]   0% time " in terminal.expect(" events")
        terminal.type("\x03")
        assert "\r\x1b[K" in terminal.expect("interrupted")
        assert "\rexperiment" not in terminal.expect("<Result DONE")


@pytest.mark.parametrize(("progress", "lines"), [(None, 0), (True, 1)])
def test_progress_goes_to_a_pipe_only_on_request(chain, capsys, progress, lines):
    experiment = devsbridge.load(chain("until = 2"))
    experiment.real_time = devsbridge.RealTime(1)
    experiment.run(progress=progress)
    assert len(capsys.readouterr().err.splitlines()) == lines


def test_a_breakpoint_in_this_process_opens_pdb(workspace):
    script = """
        from devsbridge import Atomic, Domain, Experiment

        class Stuck(Atomic):
            def time_advance(self):
                answer = 6 * 7
                breakpoint()
                return float("inf")

        print(Experiment(domains={"a": Domain("python", Stuck)}).run(in_process=True))
    """
    with on_terminal(workspace, sys.executable, workspace.write("script.py", script)) as terminal:
        terminal.expect("(Pdb) ")
        terminal.type("p answer")
        terminal.expect("42")
        terminal.type("c")
        terminal.expect("<Result DONE")


def test_a_standing_broker_runs_files_and_leaves_objects_on_this_machine(workspace, chain, broker):
    broker.start_worker()
    where = {"broker": broker.address, "token": broker.token}
    experiment = devsbridge.load(chain())
    experiment.files = ["models.py"]
    expected = experiment.run().events()
    assert experiment.run(**where).events() == expected

    experiment.domains["ticker"] = Domain("python", Ticker)
    with pytest.raises(InputError, match="`ticker` is a Python object, which no worker takes"):
        experiment.run(**where)
    with devsbridge.Client(broker.address, broker.token) as client, pytest.raises(InputError, match="no Python object"):
        client.create(experiment)
    events = experiment.run(**where, local_engines=True).events()
    assert [event for event in events if event.model != "ticker"] == expected
    with pytest.raises(InputError, match="refused the credentials"):
        devsbridge.load(chain()).run(broker=broker.address, token="wrong")


def test_the_command_of_the_package_ends_as_the_compiled_program_does(workspace, chain):
    script = Path(sys.executable).with_name("devsbridge")
    for arguments in (["--version"], ["--help"], ["rn"], ["run", "missing.toml"], ["completions", "fish"]):
        expected = workspace.devsbridge(*arguments)
        for command in ([script], [sys.executable, "-m", "devsbridge"]):
            assert workspace.finish(workspace.start(*command, *arguments)) == expected
    assert workspace.finish(workspace.start(script, "run", chain(relay=FAULTY.format("throw")))).code == 1

    for number, status in ((signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        pids = workspace.path / "pids"
        pids.unlink(missing_ok=True)
        process = workspace.start(script, "run", chain(relay=FAULTY.format("hang")), env={"PATH": "/bin:/usr/bin"})
        workspace.wait_until(pids.exists)
        process.send_signal(number)
        assert workspace.finish(process).code == status
        workspace.wait_until(lambda pids=pids: not workspace.any_running(pids.read_text().split()))


def test_an_empty_engine_is_refused_at_its_line(workspace):
    file = workspace.write("empty.toml", 'until = 1\ndomains.a.engine = ""')
    with pytest.raises(devsbridge.InputError, match="`engine` is empty") as refusal:
        devsbridge.load(file)
    assert refusal.value.line == 2
