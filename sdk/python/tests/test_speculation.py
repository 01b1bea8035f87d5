"""Under the risk-free and optimistic schemes a model is rolled back, and still gives the conservative trace."""

import json
from collections import Counter

import pytest
from speculating_models import Hoarder, Mixer, Straggler

from devsbridge import Scheme, SessionState

LINKS = ["slow.out -> a.in", "a.out -> b.in", "b.out -> a.in"]

speculating = pytest.mark.parametrize("scheme", ["risk-free", "optimistic"])


def experiment(model, params="", more=""):
    return f"""
        until = 40
        links = {json.dumps(LINKS)}
        [domains]
        slow = {{ engine = "python", model = "speculating_models.py:Straggler" }}
        a = {{ engine = "python", model = "speculating_models.py:{model}", params = {{ {params} }} {more} }}
        b = {{ engine = "python", model = "speculating_models.py:Mixer" }}
    """


@pytest.fixture
def compare(run):
    """Runs under a scheme, and checks the bytes against those of the conservative run."""

    def compare(text, scheme):
        conservative, result = run(text), run(text, "--scheme", scheme)
        assert (conservative.returncode, result.returncode) == (0, 0), conservative.stderr + result.stderr
        assert len(result.events) > 20
        assert result.csv == conservative.csv
        return result

    return compare


@speculating
@pytest.mark.parametrize("model", ["Mixer", "Gambler", "SelfSaving", "SavedCalendar"])
def test_a_model_that_is_rolled_back_gives_the_conservative_bytes(compare, model, scheme):
    summary = compare(experiment(model), scheme).summary
    assert summary["schemes"] == {"slow": "conservative", "a": scheme, "b": scheme}
    assert summary["without_snapshots"] == ["slow"]
    assert summary["rollbacks"] > 0
    assert (summary["anti_messages"] > 0) == (scheme == "optimistic")


@speculating
def test_a_model_with_a_preview_speculates_too(compare, scheme):
    assert compare(experiment("SavedCalendar", more=", preview = true"), scheme).summary["rollbacks"] > 0


@pytest.mark.parametrize("phase", ["internal", "output"])
def test_an_error_on_a_path_that_is_rolled_back_does_not_fail_the_run(compare, phase):
    text = experiment("Watchdog", f'patience = 7, phase = "{phase}"').replace(', "b.out -> a.in"', "")
    assert "starving" in compare(text, "optimistic").logs["a"]


@speculating
def test_an_error_on_the_true_path_fails_the_run_as_it_does_conservatively(run, scheme):
    text = experiment("Watchdog", "patience = 2")
    conservative, result = run(text), run(text, "--scheme", scheme)
    assert (conservative.returncode, result.returncode) == (1, 1)
    assert "RuntimeError: starved" in result.stderr
    assert result.summary["error"] == conservative.summary["error"]


@pytest.mark.parametrize(
    ("model", "params", "reason"),
    [
        ("Uncopyable", 'what = "lock"', "the lock in `thing` cannot be copied"),
        ("Uncopyable", 'what = "file"', "the TextIOWrapper in `thing` cannot be copied"),
        ("Uncopyable", 'what = "generator"', "the generator in `thing` cannot be copied"),
        ("Uncopyable", 'what = "opted out"', "Uncopyable sets `snapshots = False`"),
        ("Calendar", "", "Calendar has no `snapshot`"),
    ],
)
def test_a_model_without_snapshots_says_why_and_runs_conservatively(compare, model, params, reason):
    result = compare(experiment(model, params), "optimistic")
    assert result.summary["schemes"] == {"slow": "conservative", "a": "conservative", "b": "optimistic"}
    assert result.summary["without_snapshots"] == ["slow", "a"]
    assert f"takes no snapshots, and runs conservatively: {reason}" in result.logs["a"]


def test_a_conservative_run_tries_no_snapshot(run):
    assert "snapshot" not in run(experiment("Uncopyable", 'what = "lock"')).logs.get("a", "")


def test_a_model_that_becomes_uncopyable_is_told_what_to_do(run):
    result = run(experiment("Uncopyable", 'what = "later"'), "--scheme", "optimistic")
    assert result.returncode == 1
    assert "cannot take a snapshot any more: the lock in `thing`" in result.stderr


def test_an_error_in_starting_fails_the_run(run):
    result = run(experiment("FailsToStart"), "--scheme", "optimistic")
    assert result.returncode == 1
    assert "OSError: no power" in result.stderr


def test_a_replayed_step_does_not_print_again(compare):
    # With one conservative sender no step is undone and then made again just as it was, so a repeat is a replay.
    result = compare(experiment("Talker").replace(', "b.out -> a.in"', ""), "optimistic")
    assert result.summary["rollbacks"] > 0
    lines = Counter(result.logs["a"].splitlines())
    assert {line.split()[0] for line in lines} == {"printed", "logged"}
    assert set(lines.values()) == {1}


@speculating
def test_the_instance_that_joined_ends_in_the_final_state(simulate, scheme):
    def final_states(scheme):
        a, b = Mixer(), Mixer()
        status = simulate({"slow": Straggler(), "a": a, "b": b}, links=LINKS, until=40, scheme=scheme).status
        assert status.state is SessionState.DONE
        return status, vars(a), vars(b)

    status, *states = final_states(scheme)
    assert states == list(final_states(None)[1:])
    assert status.rollbacks > 0
    assert (status.anti_messages > 0) == (scheme == "optimistic")
    assert status.schemes == {"slow": Scheme.CONSERVATIVE, "a": Scheme(scheme), "b": Scheme(scheme)}
    assert status.without_snapshots == ["slow"]


@speculating
def test_old_snapshots_are_freed(simulate, scheme):
    a = Hoarder()
    status = simulate({"a": a, "b": Mixer()}, links=LINKS[1:], until=1000, scheme=scheme, optimism=20).status
    assert status.state is SessionState.DONE
    assert a.taken > 60
    assert a.most < 30
