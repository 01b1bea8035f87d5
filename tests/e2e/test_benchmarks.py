"""The benchmarks run, print the tables of their page, and refuse a wrong result. Nothing here depends on a speed."""

import importlib
import json
import shutil
import sys
from collections import Counter
from pathlib import Path

import pytest

# These need neither HELICS nor mosaik, and take a second or two each.
SELF_CONTAINED = ["alone", "phold", "large-ring", "bare-stream", "start", "kernel"]


@pytest.fixture
def module(root, monkeypatch):
    """Imports a module of tests/bench."""
    monkeypatch.syspath_prepend(root / "tests/bench")
    return importlib.import_module


@pytest.fixture
def refusal(module):
    return module("workloads").BenchmarkError


def test_the_comparisons_run_and_fill_in_their_own_tables(workspace, root, binary, module):
    """This build stands in for the release."""
    page, baseline = Path(shutil.copy(root / "docs/performance.md", workspace.path)), workspace.path / "baseline"
    baseline.mkdir()
    (baseline / "devsbridge").symlink_to(binary)
    (baseline / "devsbridge-python").symlink_to(Path(sys.executable).with_name("devsbridge-python"))
    before = page.read_text()
    command = [sys.executable, root / "tests/bench/compare.py", "--quick", "--only", *SELF_CONTAINED]
    options = ["--binaries", binary.parent, "--baseline", baseline, "--page", page]
    result = workspace.finish(workspace.start(*command, *options))
    assert result.code == 0, result.stderr

    def table(text, name):
        return module("page").find_table(text, name)["table"].splitlines()

    after = page.read_text()
    for name in SELF_CONTAINED:
        assert table(after, name) == table(result.stdout, name)
    prose = [[line for line in text.splitlines() if not line.startswith("|")] for text in (before, after)]
    assert prose[0] == prose[1]


def test_the_page_has_a_table_for_every_comparison(root, module):
    text = (root / "docs/performance.md").read_text()
    names = module("compare").COMPARISONS
    starts = [module("page").find_table(text, name).start("table") for name in names]
    assert starts == sorted(set(starts))


def test_a_missed_target_is_not_rounded_into_one_that_is_met(module):
    ratios = module("ratios")
    slow = ratios.Ratio("ring", ours=[1e-6], against="other", theirs=[29.999e-6], target=30)
    assert str(ratios.speeds([slow])).endswith("| ring | 1.0 | other | 29.9 | **29.9** | 29 | 30 | **no** |")
    long = ratios.Ratio("ring", ours=[2.0001e-6], against="other", theirs=[1e-6], target=2)
    assert str(ratios.times([long])).endswith("| ring | 2.01 | other | 1.0 | **2.01** | 2.1 | 2 | **no** |")


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("self.number + 1", "self.number + 2", r"row 1 .* value=2\), where .* value=1\) was due"),
        ('hold_in("active", 1)', 'hold_in("active", 0.5)', r"row 1 .*time=0.5"),
        ("self.sent.add(self.number + 1)", "self.number < 9 and self.sent.add(self.number + 1)", "row 10 .* is None"),
    ],
)
def test_a_ring_with_a_wrong_row_gives_no_figure(workspace, root, binary, module, refusal, right, wrong, complaint):
    rings, ring = module("systems.python_rings"), module("workloads").Workload("ring", domains=2, steps=10)
    experiment = rings.write_experiment(workspace.path, "xdevs-py", ring)
    station = root / "tests/bench/rings/xdevs_ring.py"
    faulty = workspace.write("faulty.py", station.read_text().replace(right, wrong))
    experiment.write_text(experiment.read_text().replace(str(station), str(faulty)))
    with pytest.raises(refusal, match=complaint):
        rings.in_processes(binary.parent, experiment, ring)


def test_devstone_with_a_lost_event_gives_no_figure(workspace, binary, module, refusal):
    program = binary.parent / "examples/devstone"
    counts = Counter(json.loads(workspace.finish(workspace.start(program, 5, 3)).stdout)["counts"])
    model = module("systems.devstone").Hi(binary.parent, program, workspace.path, width=5, depth=3)
    model.verify_counts(counts)
    with pytest.raises(refusal, match=r"'events': 20}, where .*'events': 21} was due"):
        model.verify_counts(counts - Counter(events=1))


@pytest.mark.parametrize(
    ("params", "events", "complaint"),
    [
        ("{ holds_token = false }", "2 d.in 1", "received 1, where 2 was due"),
        ("{ stage = 2 }", "3 d.in 3", "received 3, where 2 was due"),
        ("{ sends = 3 }", "1 d.in 1\n1 d.in 1", "received 1 and 1, where 1 was due"),
        ("{ sends = 3, receives = 3 }", "1 d.in 1\n3 d.in 3", "received 2 numbers, where 3 were due"),
        ("{ seed = 0, others = 1 }", "1 d.in 5", "received 5, where 1048576 was due"),
    ],
)
def test_a_model_of_bench_fails_at_a_wrong_input(workspace, params, events, complaint):
    workspace.write("in.ev", events + "\n")
    text = f'until = 5\nevents = "in.ev"\n[domains.d]\nengine = "_bench"\nparams = {params}'
    result = workspace.run(workspace.write("one.toml", text))
    assert (result.code, complaint in result.stderr) == (1, True), result.stderr
