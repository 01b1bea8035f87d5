"""A model that cannot go on says why, in its own words."""

import math
import sys

import pytest
from sdk_models import Relay, Ticker

from devsbridge import InputEvent, SessionError, SessionState


class Failing(Ticker):
    """Calls `fault` in its second internal transition."""

    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def internal(self):
        if self.count == 1:
            self.fault(self)
        super().internal()


def throw(error):
    raise error


def test_an_exception_comes_with_its_tag_and_the_models_frames(simulate):
    result = simulate({"a": Failing(lambda _: 1 / 0)})
    failure = result.failure
    assert (failure.domain, failure.tag.time) == ("a", 2)
    assert "ZeroDivisionError: division by zero" in failure.message
    assert failure.detail.count('File "') == failure.detail.count(f'File "{__file__}"') == 2
    assert [event.value for event in result.events] == [0, 1]
    assert isinstance(result.errors["a"], SessionError)
    assert isinstance(result.errors["a"].__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda _: sys.exit(0), "the model called sys.exit(0)"),
        (lambda _: throw(ValueError("\ud800")), r"ValueError: \ud800"),
        (lambda _: throw(ValueError("x" * 10**7)), "xxx … xxx"),
        (lambda model: setattr(model, "period", -1e-300), "the time advance is -1e-300"),
        (lambda model: setattr(model, "period", math.nan), "the time advance is NaN"),
        (lambda model: setattr(model, "period", None), "the time advance is None"),
        (lambda model: setattr(model, "output", lambda: [("tic", 1)]), "no output `tic`; did you mean `tick`?"),
        (lambda model: setattr(model, "output", lambda: [3]), "must yield (port, value) pairs"),
    ],
)
def test_a_fault_is_explained(simulate, fault, message):
    assert message in simulate({"a": Failing(fault)}).failure.message


def test_a_mistyped_input_port_is_not_an_empty_one(simulate):
    model = Ticker()
    model.external = lambda elapsed, inputs: inputs["stpo"]
    failure = simulate({"a": model}, events=[InputEvent("a.stop", time=0.5)]).failure
    assert "did you mean `stop`?" in failure.message


def test_a_breach_of_the_lookahead_fails_the_run(simulate):
    model = Relay(delay=1)
    model.lookahead = 2
    failure = simulate({"a": model}, events=[InputEvent("a.in", 0, time=1)]).failure
    assert "breaks the lookahead of 2 s, which promised none before time 3" in failure.message


def test_an_error_in_a_preview_that_never_happens_is_dropped(simulate):
    model = Ticker()
    model.preview, model.output = True, lambda: 1 / 0
    assert simulate({"a": model}, events=[InputEvent("a.stop", time=0.5)]).status.state is SessionState.DONE


def test_other_domains_learn_why_the_session_ended(simulate):
    error = simulate({"a": Failing(lambda _: 1 / 0), "b": Relay()}, links=["a.tick -> b.in"]).errors["b"]
    assert error.state is SessionState.ERROR
    assert "division by zero" in error.reason


def test_params_for_a_model_that_is_made_already_are_refused(simulate):
    [violation] = simulate({"a": Ticker()}, params={"period": 2}).failure.violations
    assert "period" in violation.field
