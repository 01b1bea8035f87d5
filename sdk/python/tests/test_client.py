"""The client drives a standing broker."""

import pytest
from sdk_models import Relay, Ticker

from devsbridge import (
    BrokerError,
    Coupled,
    Domain,
    Experiment,
    InputEvent,
    RealTime,
    Scheme,
    SessionError,
    SessionState,
    join,
)


def test_a_session_from_creation_to_close(broker, client, threads, tmp_path):
    site = Coupled(domains={"relay": Domain()}, inputs={"in": int}, links=["in -> relay.in"])
    experiment = Experiment(domains={"site": site}, inputs={"in": int}, links=["in -> site.in"], keep_open=True)
    with client.create(experiment, name="live") as session:
        assert (session.status().state, session.status().name) == (SessionState.IDLE, "live")
        assert session.id in [other.id for other in client.sessions()]
        joined = threads.submit(join, Relay(), broker=broker.address, token=session.tokens["site.relay"])
        session.start()
        events = session.watch()
        assert session.insert(InputEvent("in", 1, time=5)) == [(5, 0)]
        assert next(events) == (6, 0, "site.relay", "out", 2)
        with pytest.raises(BrokerError) as late:
            session.insert(InputEvent("in", 1, time=1))
        assert late.value.code == "OUT_OF_RANGE"
        session.insert(InputEvent("in", 7, time=10), last=True)
        assert list(events) == [(11, 0, "site.relay", "out", 8)]
        assert client.session(session.id).wait().state is SessionState.DONE
        assert joined.result(10).number is None
        session.download(tmp_path / "events.csv")
        assert (tmp_path / "events.csv").read_text().splitlines()[1:] == [
            "6,0,site.relay,out,2",
            "11,0,site.relay,out,8",
        ]
    with pytest.raises(BrokerError) as gone:
        session.status()
    assert gone.value.code == "NOT_FOUND"


def test_events_are_read_across_pages(simulate):
    assert [event.value for event in simulate({"a": Ticker()}, until=25_000).events] == list(range(25_000))


def test_watching_a_failed_run_raises(client):
    with client.create(Experiment(domains={"absent": Domain()}, join_timeout=0.1)) as session:
        session.start()
        with pytest.raises(SessionError, match="absent"):
            list(session.watch())


def test_a_faulty_experiment_is_refused_with_the_reason(client):
    with pytest.raises(BrokerError, match="did you mean `cpu`"):
        client.create(Experiment(domains={"gen": Domain(), "cpu": Domain()}, links=["gen.out -> cpo.in"]))


def test_a_malformed_link_is_refused(client):
    with pytest.raises(ValueError, match="a link is written"):
        client.create(Experiment(domains={"a": Domain()}, links=["a.out => b.in"]))


def test_the_nearest_scheme_counts_and_the_messages_can_be_logged(broker, client, threads, tmp_path):
    site = Coupled(domains={"b": Domain(), "c": Domain(scheme=Scheme.OPTIMISTIC)}, scheme="risk-free")
    experiment = Experiment(
        domains={"a": Domain(), "site": site}, until=3, scheme="lockstep", optimism=2, log_messages=True
    )
    with client.create(experiment) as session:
        for token in session.tokens.values():
            threads.submit(join, Ticker(), broker=broker.address, token=token)
        session.start()
        status = session.wait()
        assert status.schemes == {"a": Scheme.LOCKSTEP, "site.b": Scheme.RISK_FREE, "site.c": Scheme.OPTIMISTIC}
        assert (status.state, status.lag) == (SessionState.DONE, None)
        assert "messages.csv" in status.files
        session.download(tmp_path / "messages.csv", "messages.csv")
    assert "site.b" in (tmp_path / "messages.csv").read_text()


def test_an_unknown_scheme_is_refused(client):
    with pytest.raises(ValueError, match="did you mean `risk-free`"):
        client.create(Experiment(domains={"a": Domain(scheme="riskfree")}))


def test_a_real_time_run_keeps_to_the_clock_and_measures_its_lag(simulate):
    status = simulate({"a": Ticker()}, until=3, real_time=RealTime(10, max_lag=30, fail_when_late=True)).status
    assert status.state is SessionState.DONE
    assert status.run_seconds >= 0.29
    assert 0 <= status.lag.median <= status.lag.max
    assert status.lag.late_steps == 0


def test_an_event_may_come_at_a_later_microstep(simulate):
    events = simulate({"a": Relay(delay=0)}, events=[InputEvent("a.in", 1, time=2, microstep=3)]).events
    assert events == [(2, 4, "a", "out", 2)]
