"""Models and engines keep to Parallel DEVS under the real broker's horizons."""

import math

import pytest
from sdk_models import Relay, Sink, Source, Ticker

from devsbridge import Engine, Grid, InputEvent, SessionState

RING = ["a.out -> b.in", "b.out -> a.in"]


def test_a_zero_delay_chain_takes_one_microstep_a_hop(simulate):
    models = {"a": Source([0], int), "b": Relay(0), "c": Relay(0)}
    events = simulate(models, links=["a.out -> b.in", "b.out -> c.in"]).events
    assert events == [(1, 0, "a", "out", 0), (1, 1, "b", "out", 1), (1, 2, "c", "out", 2)]


def test_a_bag_is_ordered_by_sender_with_outside_events_last(simulate):
    sink = Sink()
    models = {"a": Source([1, 2]), "b": Source([3]), "c": sink}
    simulate(models, links=["b.out -> c.in", "a.out -> c.in"], events=[InputEvent("c.in", 4, time=1)])
    assert (sink.values, sink.elapsed) == ([1, 2, 3, 4], [1])


def test_a_confluent_transition_outputs_first_and_takes_the_input_last(simulate):
    result = simulate({"a": Relay(1, number=0)}, events=[InputEvent("a.in", 10, time=1)])
    assert [(event.time, event.value) for event in result.events] == [(1, 1), (2, 11)]


def test_a_pipeline_runs_in_batches(simulate):
    sink = Sink(int)
    result = simulate({"a": Ticker(), "b": sink}, links=["a.tick -> b.in"], until=10_000)
    assert sink.values == list(range(10_000))
    assert result.status.round_trips < 2_000


def test_preview_saves_round_trips_and_keeps_the_trace(simulate):
    def lockstep(preview):
        models = {"a": Relay(number=0), "b": Relay(number=100)}
        for model in models.values():
            model.preview = preview
        return simulate(models, links=RING, until=100)

    plain, previewed = lockstep(False), lockstep(True)
    assert len(plain.events) == 200
    assert previewed.events == plain.events
    assert previewed.status.round_trips < plain.status.round_trips


@pytest.mark.parametrize(("resolution", "third"), [(None, 0.1 + 0.1 + 0.1), (0.1, 0.3)])
def test_times_snap_only_with_a_resolution(simulate, resolution, third):
    assert simulate({"a": Ticker(0.1)}, until=0.35, resolution=resolution).events[-1].time == third


def test_an_engine_takes_inputs_on_its_own_tick_and_can_observe(simulate):
    class Sampler(Engine):
        inputs = {"in": int}
        tick = Grid(1, 10)
        finished = False

        def next_time(self):
            return math.inf

        def output(self, time):
            return []

        def transition(self, step):
            step.observe("a.inner", "seen", [step.time, *step.inputs["in"]])

        def finish(self):
            self.finished = True

    sampler = Sampler()
    result = simulate({"a": sampler}, events=[InputEvent("a.in", 1, time=0.1 + 0.2), InputEvent("a.in", 2, time=0.41)])
    assert result.status.state is SessionState.DONE
    assert [event[2:] for event in result.events] == [("a.inner", "seen", [0.3, 1]), ("a.inner", "seen", [0.5, 2])]
    assert sampler.finished
