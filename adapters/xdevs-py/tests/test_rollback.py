"""Unchanged xDEVS models speculate, and give the conservative trace."""

import pytest


@pytest.fixture
def compare(run):
    def compare(first, scheme):
        domains = {
            "slow": {"model": "speculation_models.py:Straggler", "params": {"period": 5.25}},
            "a": {"model": "speculation_models.py:Pair", "params": {"first": first}},
            "b": {"model": "speculation_models.py:Cell"},
        }
        settings = {"links": ["slow.o -> a.i", "a.o -> b.i"], "until": 40}
        conservative = run(domains, "--trace", **settings)
        result = run(domains, "--trace", "--scheme", scheme, **settings)
        assert result.events == conservative.events
        for domain in "ab":
            assert result.logs[domain].endswith(conservative.logs[domain])
        return result

    return compare


@pytest.mark.parametrize("scheme", ["risk-free", "optimistic"])
@pytest.mark.parametrize("first", ["Cell", "SelfSaving"])
def test_a_model_that_is_rolled_back_gives_the_conservative_trace_and_final_state(compare, first, scheme):
    summary = compare(first, scheme).summary
    assert summary["without_snapshots"] == ["slow"]
    assert summary["rollbacks"] > 0
    assert (summary["anti_messages"] > 0) == (scheme == "optimistic")


def test_a_step_that_failed_half_way_is_undone(compare):
    assert "starving" in compare("Watchdog", "optimistic").logs["a"]


def test_a_model_that_cannot_be_copied_runs_conservatively(compare):
    result = compare("Locked", "optimistic")
    assert result.summary["schemes"] == {"slow": "conservative", "a": "conservative", "b": "optimistic"}
    assert "the lock in `lock` cannot be copied" in result.logs["a"]
    assert "`cell` sets `snapshots = False`" in result.logs["slow"]
