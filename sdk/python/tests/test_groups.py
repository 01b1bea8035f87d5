"""Domains that share a process give the events and logs that they give alone."""

import functools
import gc
import itertools
import json
import logging
import os
import random
import re
import shutil
import subprocess
import sys
import warnings

import numpy
import pytest
from sdk_models import Ticker

import devsbridge
from devsbridge import _generators
from devsbridge._native import PrivateState

RING = ["a.out -> b.in", "b.out -> a.in"]


def experiment(domains, process="", links=RING, until=5):
    """`domains` gives each one's keys as TOML."""
    shared = f', process = "{process}"' if process else ""
    lines = [f"{name} = {{ {keys}{shared} }}" for name, keys in domains.items()]
    return "\n".join([f"until = {until}", f"links = {json.dumps(links)}", "[domains]", *lines])


def python(model, params=""):
    reference = model if ":" in model else f"grouping_models.py:{model}"
    return f'engine = "python", model = "{reference}", params = {{ {params} }}'


def pair(first, second=None):
    return {"a": python(first, "setting = 1"), "b": python(second or first, "setting = 2")}


@pytest.fixture
def compare(run):
    """Runs the domains alone and in one process, checks that nothing differs, and gives the second result."""

    def compare(domains, **settings):
        alone, grouped = run(experiment(domains, **settings)), run(experiment(domains, "one", **settings))
        assert (alone.returncode, grouped.returncode) == (0, 0), alone.stderr + grouped.stderr
        assert len(alone.events) >= len(domains)
        assert grouped.csv == alone.csv
        assert grouped.logs == alone.logs
        return grouped

    return compare


def test_the_domains_of_a_group_are_one_process(run):
    events = run(experiment(pair("ProcessId"), "one")).events
    assert len({value for *_, value in events if isinstance(value, int)}) == 1


@pytest.mark.parametrize("model", ["grouping_models.py:Station", "grouping_models:Station"])
def test_random_numbers_class_counters_and_prints_are_each_domains_own(compare, model):
    result = compare(pair(model))
    assert result.logs["b"].startswith("printed 0 2\nto stderr 2\nlogged 2\nroot: logged 2\n")
    assert result.logs["b"].endswith("with no new line")


@pytest.mark.parametrize(("unbuffered", "log"), [("", "err\nout"), ("1", "outerr\n")])
def test_an_unfinished_line_has_its_place_in_the_log(compare, tmp_path, environment, monkeypatch, unbuffered, log):
    monkeypatch.setitem(environment, "PYTHONUNBUFFERED", unbuffered)
    (tmp_path / "dots.py").write_text("""
import sys, sdk_models
class Model(sdk_models.Ticker):
    def finish(self):
        print("out", end="")
        print("err", file=sys.stderr)
""")
    assert compare({name: python("dots.py:Model") for name in "ab"}, links=[]).logs["b"] == log


def test_numpys_generator_is_each_domains_own(compare):
    compare(pair("NumpyStation"))


def test_the_folder_the_environment_and_other_settings_are_each_domains_own(compare):
    assert compare(pair("Meddler")).events[-1][3] == ["folder2", "2", "0.33333", ["nowhere2"]]


def test_files_of_one_name_in_two_folders_stay_apart(compare, tmp_path):
    model = """
import pickle, queue, sdk_models
class Model(sdk_models.Ticker):
    def output(self):
        import late
        late.calls += 1
        yield "tick", pickle.loads(pickle.dumps(queue.Length())).value + late.calls
"""
    for number, name in enumerate("ab", 1):
        (tmp_path / name).mkdir()
        shutil.copy(tmp_path / "sdk_models.py", tmp_path / name)
        (tmp_path / name / "model.py").write_text(model)
        (tmp_path / name / "queue.py").write_text(f"class Length:\n    value = {100 * number}")
        (tmp_path / name / "late.py").write_text(f"calls = {10 * number}")
    result = compare({name: python(f"{name}/model.py:Model") for name in "ab"}, links=[], until=2)
    assert [value for *_, value in result.events] == [111, 221, 112, 222]


def test_a_model_from_an_installed_package_has_its_own_copy_too(compare, tmp_path, environment, monkeypatch):
    package = tmp_path / "site-packages/plant"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.move(tmp_path / "grouping_models.py", package / "models.py")
    monkeypatch.setitem(environment, "PYTHONPATH", str(package.parent))
    compare(pair("plant.models:Station"))


def test_engines_mix_in_any_order(compare, tmp_path):
    (tmp_path / "arrivals.py").write_text("""
import random
from pypdevs.DEVS import AtomicDEVS
class Arrivals(AtomicDEVS):
    def __init__(self):
        AtomicDEVS.__init__(self, "arrivals")
        self.out = self.addOutPort("out")
    def timeAdvance(self):
        return random.randint(1, 2)
    def outputFnc(self):
        return {self.out: [random.random()]}
""")
    (tmp_path / "wash.py").write_text("""
import random
from devsbridge_simpy import Environment
def wash():
    env = Environment()
    dirty, clean = env.input("in"), env.output("out")
    def work():
        while True:
            car = yield dirty.get()
            yield env.timeout(random.random())
            print("washed", car)
            clean.put(car)
    env.process(work())
    return env
""")
    generator = 'model = "xdevs.examples.gpt.models:Generator", params = { name = "g", gen_t = 2 }'
    domains = {
        "wash": 'engine = "simpy", model = "wash.py:wash"',
        "road": 'engine = "pypdevs", model = "arrivals.py:Arrivals"',
        "lane": 'engine = "pypdevs", model = "arrivals.py:Arrivals"',
        "jobs": f'engine = "xdevs-py", {generator}',
        "station": python("Station"),
    }
    result = compare(domains, links=["road.out -> wash.in", "lane.out -> wash.in"])
    assert {model for _, model, _, _ in result.events} == set(domains)


@pytest.mark.parametrize("scheme", ["risk-free", "optimistic"])
def test_a_group_speculates_and_rolls_back(run, scheme):
    def text(process):
        domains = {"a": python("speculating_models.py:Gambler"), "b": python("speculating_models.py:Gambler")}
        slow = python("speculating_models.py:Straggler")
        return f"{experiment(domains, process, ['slow.out -> a.in', *RING], 40)}\nslow = {{ {slow} }}"

    result = run(text("one"), "--scheme", scheme)
    assert result.summary["rollbacks"] > 0
    assert result.csv == run(text("")).csv


def test_a_replayed_step_does_not_print_again(run):
    domains = {"b": python("speculating_models.py:Mixer"), "a": python("speculating_models.py:Talker")}
    text = experiment(domains, "one", ["slow.out -> a.in", "a.out -> b.in"], 40)
    result = run(f"{text}\nslow = {{ {python('speculating_models.py:Straggler')} }}", "--scheme", "optimistic")
    lines = result.logs["a"].splitlines()
    assert result.summary["rollbacks"] > 0
    assert len(set(lines)) == len(lines) > 0


def test_a_domain_can_end_the_run(run):
    alone, grouped = (run(experiment(pair("Station", "Quitter"), process, until=100)) for process in ("", "one"))
    assert (grouped.returncode, grouped.summary["end_time"]) == (0, 3)
    assert grouped.csv == alone.csv
    assert grouped.logs["b"].endswith("finished, with no new line")


def test_an_error_is_that_of_its_domain(run):
    result = run(experiment(pair("Station", "Breaker"), "one"))
    assert (result.returncode, result.summary["error"]["domain"]) == (1, "b")
    assert "1 / (3 - self.steps)" in result.stderr
    assert "Traceback" in result.logs["b"]
    assert "Traceback" not in result.logs["a"]


def test_an_error_in_finishing_names_its_domain(run):
    result = run(experiment(pair("Station", "BadFinisher"), "one"))
    assert result.returncode == 1
    assert result.stderr.startswith("error: domain `b`: ")
    assert "the model failed after the run: OSError: no room for the report" in result.stderr
    assert "Traceback" in result.logs["b"]


def test_an_engine_that_no_package_declares_is_bad_input(run, tmp_path, environment, monkeypatch):
    program = tmp_path / "devsbridge-simpi"
    program.write_text("#!/bin/sh\n")
    program.chmod(0o755)
    monkeypatch.setitem(environment, "PATH", f"{environment['PATH']}:{tmp_path}")
    result = run(experiment({"a": python("Station"), "b": 'engine = "simpi"'}, "one", []))
    assert result.returncode == 2
    assert "did you mean `simpy`?" in result.stderr


def test_a_log_stops_at_its_limit(run):
    alone, grouped = (
        run(experiment(pair("Station", "Chatterbox"), it), "--max-log-size", "2KiB") for it in ("", "one")
    )
    assert grouped.logs["b"] == alone.logs["b"]
    assert grouped.logs["b"].endswith("--max-log-size, 2KiB]\n")


@pytest.mark.parametrize(
    ("library", "warning"),
    [
        ("issued = []\ndef ticket():\n    issued.append(1)\n    return len(issued)", "share `tickets.issued`"),
        ("import random\nsalt = random.random()\ndef ticket():\n    return 1", "importing `tickets` uses `random`"),
        ("import itertools\nticket = itertools.count().__next__", "share `tickets.ticket`"),
        ("PRICES = [1]\ndef ticket():\n    return PRICES[0]", None),
    ],
    ids=["changes", "draws", "bound", "constant"],
)
def test_state_that_a_library_shares_is_named(run, tmp_path, environment, monkeypatch, library, warning):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/tickets.py").write_text(library)
    monkeypatch.setitem(environment, "PYTHONPATH", str(tmp_path / "site-packages"))
    (tmp_path / "desk.py").write_text(
        "import sdk_models, tickets\n"
        "class Desk(sdk_models.Ticker):\n"
        "    def output(self):\n"
        "        yield 'tick', tickets.ticket()"
    )
    logs = run(experiment({name: python("desk.py:Desk") for name in "ab"}, "one", [])).logs
    for name in "ab":
        assert warning in logs[name] if warning else not logs.get(name)


def test_a_librarys_object_is_named_under_the_name_that_the_model_gives_it(run, tmp_path, environment, monkeypatch):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/tickets.py").write_text("issued = []")
    monkeypatch.setitem(environment, "PYTHONPATH", str(tmp_path / "site-packages"))
    model = "class Desk(sdk_models.Ticker):\n    def internal(self):\n        issued.append(1)"
    (tmp_path / "desk.py").write_text(f"import sdk_models\nfrom tickets import issued\n{model}")
    assert (
        "share `desk.issued`" in run(experiment({name: python("desk.py:Desk") for name in "ab"}, "one", [])).logs["a"]
    )


@pytest.mark.parametrize("printed", [0, 5, 5000])
def test_a_warning_is_the_last_line_of_a_log_even_of_a_full_one(run, tmp_path, environment, monkeypatch, printed):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/tickets.py").write_text("issued = []")
    monkeypatch.setitem(environment, "PYTHONPATH", str(tmp_path / "site-packages"))
    (tmp_path / "desk.py").write_text(f"""
import sdk_models, tickets
class Desk(sdk_models.Ticker):
    def finish(self):
        tickets.issued.append(1)
        print("x" * {printed}, end="")
""")
    result = run(experiment({name: python("desk.py:Desk") for name in "ab"}, "one", []), "--max-log-size", "2KiB")
    *earlier, last = result.logs["b"].splitlines()
    assert last.startswith("devsbridge: warning: the domains `a`, `b` share `tickets.issued`")
    assert all(earlier)


def test_ordinary_use_of_numpy_and_pandas_gets_no_warning(compare, tmp_path):
    (tmp_path / "tables.py").write_text("""
import numpy, pandas, sdk_models
class Model(sdk_models.Ticker):
    def output(self):
        table = pandas.DataFrame({"x": numpy.random.default_rng(1).integers(0, 9, 5), "y": list("aabbc")})
        yield "tick", int(pandas.concat([table, table]).groupby("y").sum().x.max() + numpy.mean([1, 3]))
""")
    compare({name: python("tables.py:Model") for name in "ab"}, links=[])


@pytest.fixture
def run_here(tmp_path):
    """Runs an experiment in this process, and gives its events.csv and its logs."""

    def run_here(text, **options):
        (tmp_path / "here.toml").write_text(text)
        result = devsbridge.load(tmp_path / "here.toml").run(in_process=True, **options)
        logs = {log.stem: log.read_text() for log in result.folder.rglob("*.log")}
        return (result.folder / "events.csv").read_bytes(), logs

    return run_here


@pytest.mark.parametrize("model", ["Station", "NumpyStation", "Meddler"])
def test_a_run_in_the_callers_process_is_the_same_each_time_and_leaves_no_trace(run, run_here, model):
    def callers_state():
        generators = random.getstate(), repr(numpy.random.get_state(legacy=False)), numpy.random.get_state()[1].tolist()
        settings = os.getcwd(), os.environ.get("MEDDLER"), list(sys.path), list(sys.meta_path), os.chdir, __import__
        return generators, settings, sys.stdout, list(logging.root.handlers), "grouping_models" in sys.modules

    text = experiment(pair(model))
    alone = run(text)
    random.gauss(0, 1)
    numpy.random.standard_normal()
    before = callers_state()
    assert run_here(text) == run_here(text) == (alone.csv, alone.logs)
    assert callers_state() == before


def test_a_run_in_the_callers_process_leaves_no_model_in_memory(run, run_here):
    def copies():
        gc.collect()
        return sum(isinstance(item, type) and item.__module__ == "grouping_models" for item in gc.get_objects())

    before = copies()
    run_here(experiment(pair("Station")))
    assert copies() <= before


def test_a_snapshot_from_a_group_is_restored_without_the_others_libraries(run, tmp_path, environment, monkeypatch):
    # The empty tuple is one object, so a snapshot takes it for the library's.
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages/zoo.py").write_text("ANIMALS = ()")
    monkeypatch.setitem(environment, "PYTHONPATH", str(tmp_path / "site-packages"))
    (tmp_path / "keeper.py").write_text("import zoo\nfrom sdk_models import Ticker")
    (tmp_path / "crashing.py").write_text("""
import os, time, sdk_models
class Model(sdk_models.Ticker):
    def internal(self):
        print(self.count)
        time.sleep(0.01)
        self.count, self.nothing = self.count + 1, ()
        if self.count == 20 and not os.path.exists("crashed"):
            os.mkdir("crashed")
            os._exit(1)
""")
    domains = {"a": python("keeper.py:Ticker") + ", restarts = 1", "b": python("crashing.py:Model") + ", restarts = 1"}
    result = run("snapshot_interval = 0.001\n" + experiment(domains, "one", ["b.tick -> a.stop"], 30))
    assert [value for _, model, _, value in result.events if model == "b"] == list(range(30)), result.stderr
    assert result.logs["b"].splitlines().count("0") == 1


def script(tmp_path, environment, code, **options):
    (tmp_path / "script.py").write_text(f"import devsbridge\n{code}")
    command = [sys.executable, tmp_path / "script.py"]
    return subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True, **options)


def test_a_module_that_the_caller_has_imported_is_not_the_domains(run, tmp_path, environment):
    alone = run(experiment(pair("Station")))
    code = """
import grouping_models, sys
grouping_models.Station()
devsbridge.load("experiment.toml").run(in_process=True, out="here")
print(grouping_models.Station.made, sys.modules["grouping_models"] is grouping_models)
"""
    assert script(tmp_path, environment, code).stdout == "1 True\n"
    assert (tmp_path / "here/events.csv").read_bytes() == alone.csv


def test_the_state_of_a_class_that_the_caller_gives_is_named_in_a_warning():
    class Counted(Ticker):
        made = 0

        def start(self, setup):
            Counted.made += 1

    def run(model):
        domains = {name: devsbridge.Domain("python", model) for name in "ab"}
        devsbridge.Experiment(domains=domains, until=2).run(in_process=True)

    with pytest.warns(RuntimeWarning, match="the domains `a`, `b` share `Counted.made`"):
        run(Counted)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(Ticker)


def drawing_from(draw):
    class Drawing(Ticker):
        def internal(self):
            draw()

    return Drawing


class WithDefault(Ticker):
    def internal(self, seen=[]):  # noqa: B006
        seen.append(1)


class WithGenerator(Ticker):
    def __init__(self, generator):
        super().__init__()
        generator.random()


def counting_in_a_long_list():
    counts = [0] * 100

    def count():
        counts[70] += 1

    return drawing_from(count)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (WithDefault, "WithDefault.internal(seen=...)"),
        (drawing_from(functools.partial(random.Random.random, random.Random(1))), "draw"),
        (drawing_from(iter(range(100)).__next__), "draw"),
        (drawing_from(itertools.cycle("abc").__next__), "draw"),
        (drawing_from((number for number in range(100)).__next__), "draw"),
        (counting_in_a_long_list(), "counts"),
    ],
    ids=["default", "partial", "iterator", "cycle", "generator", "long list"],
)
def test_shared_state_of_other_kinds_is_named(model, name):
    domains = {domain: devsbridge.Domain("python", model) for domain in "ab"}
    with pytest.warns(RuntimeWarning, match=re.escape(f"share `{name}`")):
        devsbridge.Experiment(domains=domains, until=3).run(in_process=True)


def test_an_object_that_a_partial_gives_to_several_domains_is_named():
    generator = random.Random(1)
    domains = {name: devsbridge.Domain("python", functools.partial(WithGenerator, generator)) for name in "ab"}
    with pytest.warns(RuntimeWarning, match=re.escape("share `partial(WithGenerator, ...)`")):
        devsbridge.Experiment(domains=domains, until=3).run(in_process=True)


@pytest.mark.parametrize(
    ("hash_seed", "expression", "is_warned"),
    [
        ("random", "len({self.count, 'b'})", True),
        ("0", "len({self.count, 'b'})", False),
        ("random", "int('a' in {'a', 'b'})", False),
    ],
)
def test_sets_under_another_hash_seed_are_warned_of(run, tmp_path, environment, hash_seed, expression, is_warned):
    model = f"class Model(sdk_models.Ticker):\n    def output(self):\n        yield 'tick', {expression}"
    (tmp_path / "sets.py").write_text(f"import sdk_models\n{model}")
    (tmp_path / "sets.toml").write_text(experiment({"a": python("sets.py:Model")}, links=[]))
    code = "devsbridge.load('sets.toml').run(in_process=True)"
    stderr = script(tmp_path, {**environment, "PYTHONHASHSEED": hash_seed}, code).stderr
    assert ("PYTHONHASHSEED=0" in stderr) == is_warned


def test_a_breakpoint_in_the_callers_process_talks_to_the_caller_and_not_to_the_log(run, tmp_path, environment):
    model = "class Model(sdk_models.Ticker):\n    def internal(self):\n        breakpoint()\n        print('after')"
    (tmp_path / "stops.py").write_text(f"import sdk_models\n{model}")
    (tmp_path / "stops.toml").write_text(experiment({"a": python("stops.py:Model")}, links=[], until=1))
    code = "devsbridge.load('stops.toml').run(in_process=True, out='here')"
    assert "(Pdb) 41\n" in script(tmp_path, environment, code, input="p self.count + 41\nc\n").stdout
    assert (tmp_path / "here/logs/a.log").read_text() == "after\n"


@pytest.mark.parametrize("is_raw", [True, False], ids=["raw memory", "getstate"])
def test_either_way_of_swapping_generators_is_exact(monkeypatch, is_raw):
    def draw():
        return random.random(), random.gauss(0, 1), numpy.random.rand(), numpy.random.standard_normal()

    def seed(number):
        random.seed(number)
        numpy.random.seed(number)

    expected = []
    for number in (0, 1):
        seed(number)
        expected.append([draw() for _ in range(700)])
    found = []
    find = _generators._find
    monkeypatch.setattr(_generators, "_python_memories", _generators._python_memories.__wrapped__)
    monkeypatch.setattr(
        _generators, "_find", lambda *states: found.append(find(*states)) or (found[-1] if is_raw else None)
    )
    state = PrivateState()
    _generators.add_python(state)
    _generators.add_numpy([state])
    assert [len(memories) for memories in found] == [1, 2]
    for number in (0, 1):
        seed(number)
        state.swap()
    for outer, inner in zip(*expected, strict=True):
        assert draw() == outer
        state.swap()
        assert draw() == inner
        state.swap()
