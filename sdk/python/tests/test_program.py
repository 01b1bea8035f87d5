"""The engine `python` loads what an experiment file names, and blames the right party where it cannot."""

import subprocess

import pytest

SEVEN = """\
import sdk_models

class Model(sdk_models.Source):  # né
    def __init__(self):
        super().__init__([7])
"""


def experiment(model, params="{}"):
    return f'until = 3\n[domains.a]\nengine = "python"\nmodel = "{model}"\nparams = {params}\n'


@pytest.mark.parametrize("model", ["sdk_models.py:Ticker", "sdk_models:Ticker"])
def test_a_model_is_called_with_its_params(run, model):
    assert run(experiment(model, "{ period = 2, count = 5 }")).events == [(2, "a", "tick", 5)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_loads_and_imports_its_siblings(run, tmp_path, encoding):
    folder = tmp_path / "my models"
    folder.mkdir()
    (tmp_path / "sdk_models.py").rename(folder / "sdk_models.py")
    (folder / "queue.py").write_text(SEVEN, encoding=encoding, newline="\r\n")
    assert run(experiment("my models/queue.py:Model")).events == [(1, "a", "out", 7)]


def test_a_file_in_a_package_can_import_relatively(run, tmp_path):
    (tmp_path / "plant").mkdir()
    for name, text in {"__init__": "", "seven": SEVEN, "top": "from .seven import Model"}.items():
        (tmp_path / f"plant/{name}.py").write_text(text, encoding="utf-8")
    assert run(experiment("plant/top.py:Model")).events == [(1, "a", "out", 7)]


@pytest.mark.parametrize(
    ("model", "params", "line", "message"),
    [
        ("sdk_model.py:Ticker", "{}", 4, "did you mean `sdk_models.py`?"),
        ("sdk_model:Ticker", "{}", 4, "did you mean `sdk_models`?"),
        ("json.decodr:Ticker", "{}", 4, "did you mean `json.decoder`?"),
        ("sdk_models.py:Tiker", "{}", 4, "did you mean `Ticker`?"),
        ("sdk_models.py", "{}", 4, "file.py:Name"),
        ("sdk_models.py:Atomic", "{}", 4, "time_advance"),
        ("sdk_models.py:math", "{}", 4, "devsbridge.Atomic"),
        ("sdk_models.py:Ticker", "{ perod = 1 }", 5, "did you mean `period`?"),
        ("sdk_models.py:Ticker", '{ period = "1" }', 5, "expected float"),
        ("sdk_models.py:Source", "{}", 5, "needs the parameter `values`"),
        ("sdk_models.py:Ticker", '{ _codecs = { tic = "builtins:int" } }', 5, "did you mean `tick`?"),
        ("sdk_models.py:Ticker", "{ _codecs = 3 }", 5, "must be a table"),
    ],
)
def test_a_fault_of_the_experiment_is_bad_input(run, model, params, line, message):
    result = run(experiment(model, params))
    assert result.returncode == 2
    assert message in " ".join(result.stderr.split())
    assert f"experiment.toml:{line}" in result.stderr


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_installed_anywhere", "ModuleNotFoundError"),
        ("def Model(:", "SyntaxError"),
        ("def Model():\n    return len()", "TypeError"),
        ("import sys\nsys.exit('no licence')", "sys.exit('no licence')"),
    ],
)
@pytest.mark.parametrize("place", ["broken.py", "broken"])
def test_a_fault_in_the_models_own_import_or_constructor_fails_the_run(run, tmp_path, place, source, message):
    (tmp_path / "broken.py").write_text(source)
    result = run(experiment(f"{place}:Model"))
    assert result.returncode == 1
    assert message in result.stderr
    assert "broken.py" in result.stderr
    assert "_loader.py" not in result.stderr


def test_prints_reach_the_log_in_order_even_if_the_process_dies(run, tmp_path):
    source = "import os, sys\nprint('one')\nprint('two', file=sys.stderr)\nprint('three')\nos._exit(3)"
    (tmp_path / "dying.py").write_text(source)
    assert run(experiment("dying.py:Model")).logs["a"] == "one\ntwo\nthree\n"


def test_random_follows_the_seed(run, tmp_path):
    (tmp_path / "dice.py").write_text("import random, sdk_models\nmodel = sdk_models.Source([random.random()])")
    first, again, other = (run(experiment("dice.py:model"), "--seed", seed).events for seed in "112")
    assert first == again != other


@pytest.mark.parametrize(("arguments", "status"), [(["--help"], 0), ([], 2)])
def test_by_hand_it_says_how_it_is_used(environment, arguments, status):
    result = subprocess.run(["devsbridge-python", *arguments], env=environment, capture_output=True, text=True)
    assert result.returncode == status
    assert 'engine = "python"' in result.stdout + result.stderr
