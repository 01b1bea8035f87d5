"""A Python program that joins or watches by itself outlives its connections."""

import ctypes
import math
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from devsbridge import (
    Atomic,
    BrokerError,
    Client,
    Domain,
    Experiment,
    InputEvent,
    SessionError,
    SessionState,
    _connection,
    join,
)

from .fleet import Fleet
from .lab import ADMIN_TOKEN, PATIENCE

# Far longer than any test waits, so a run ends in time only if the broker is not waiting for a domain to resume.
FOR_EVER = 10**6

PROGRAM = """
import math, time
from devsbridge import Atomic, join

class Model(Atomic):
    inputs = {"in": int}

    def time_advance(self):
        return math.inf

    def external(self, elapsed, inputs):
        print("stepping", flush=True)
        while inputs["in"] == [1]:
            time.sleep(0.01)

join(Model())
"""


class Echo(Atomic):
    """Answers each number a second later, and keeps them all."""

    inputs, outputs = {"in": int}, {"out": int}

    def __init__(self, on_input=lambda: None):
        self.numbers, self.left, self.on_input = [], math.inf, on_input

    def time_advance(self):
        return self.left

    def output(self):
        yield "out", self.numbers[-1]

    def internal(self):
        self.left = math.inf

    def external(self, elapsed, inputs):
        self.numbers += inputs["in"]
        self.left = 1
        self.on_input()


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


@pytest.fixture
def fleet(threads, workspace, binary):
    with Fleet(workspace, binary) as fleet:
        fleet.start_broker()
        yield fleet


@pytest.fixture
def begin(fleet):
    """Starts a session with one domain, which waits for inserted events."""
    with Client(fleet.url, ADMIN_TOKEN) as client:

        def begin(reconnect_timeout=FOR_EVER, **settings):
            settings = {"keep_open": True, "reconnect_timeout": reconnect_timeout, **settings}
            session = client.create(Experiment(domains={"a": Domain()}, **settings))
            session.start()
            fleet.session_id = session.id
            return session, {"broker": fleet.url, "token": session.tokens["a"]}

        yield begin


def insert(fleet, number, last=False):
    """Through a new connection, since the test's own are cut too."""
    with Client(fleet.url, ADMIN_TOKEN) as client:
        client.session(fleet.session_id).insert(InputEvent("a.in", number, time=2 * number + 1), last=last)


def restart_broker(fleet):
    fleet.end_broker()
    fleet.start_broker()


def test_a_domain_and_a_watch_lose_and_double_nothing(fleet, begin, threads):
    session, place = begin()
    joined, events = threads.submit(join, Echo(), **place), session.watch()
    faults = [lambda: None, fleet.proxy.cut, lambda: restart_broker(fleet)] * 2
    for number, fault in enumerate(faults):
        fault()
        insert(fleet, number, last=number == len(faults) - 1)
        assert next(events).value == number
    assert list(events) == []
    assert joined.result(PATIENCE).numbers == list(range(len(faults)))


def test_an_answer_that_was_lost_is_sent_again(fleet, begin, threads):
    session, place = begin(events=[InputEvent("a.in", 7, time=1)], keep_open=False)
    joined = threads.submit(join, Echo(fleet.proxy.cut), **place)
    assert joined.result(PATIENCE).numbers == [7]
    with Client(fleet.url, ADMIN_TOKEN) as client:
        assert [event.value for event in client.session(session.id).watch()] == [7]


def test_patience_is_for_each_outage_and_not_for_the_wait_between_them(fleet, begin, threads):
    _, place = begin()
    joined = threads.submit(join, Echo(), patience=3, **place)
    fleet.wait_for_domain("a", "PASSIVE", "WAITING")
    fleet.proxy.cut()
    time.sleep(4)
    fleet.proxy.cut()
    insert(fleet, 0, last=True)
    assert joined.result(PATIENCE).numbers == [0]


def test_a_domain_that_comes_back_too_late_learns_how_the_session_ended(fleet, begin, threads):
    session, place = begin(reconnect_timeout=0.2)
    joined = threads.submit(join, Echo(), **place)
    fleet.wait_for_domain("a", "PASSIVE", "WAITING")
    port, fleet.proxy.port = fleet.proxy.port, None
    fleet.proxy.cut()
    with Client(f"127.0.0.1:{port}", ADMIN_TOKEN) as client:
        assert client.session(session.id).wait().state is SessionState.ERROR
    fleet.proxy.port = port
    with pytest.raises(SessionError, match="ERROR"):
        joined.result(PATIENCE)


@pytest.mark.parametrize("is_stepping", [False, True], ids=["waiting", "stepping"])
def test_the_broker_does_not_wait_for_a_domain_that_left_on_ctrl_c(workspace, fleet, begin, is_stepping):
    _, place = begin()
    env = {"DEVSBRIDGE_BROKER": place["broker"], "DEVSBRIDGE_TOKEN": place["token"]}
    program = workspace.start(sys.executable, "-c", PROGRAM, env=env)
    insert(fleet, int(is_stepping))
    assert program.stdout.readline() == "stepping\n"
    if not is_stepping:
        fleet.wait_for_domain("a", "PASSIVE", "WAITING")
    program.send_signal(signal.SIGINT)
    assert workspace.finish(program).stderr.endswith("KeyboardInterrupt\n")
    assert fleet.admin.wait(fleet.session_id).failure.domain == "a"


def test_a_slow_model_does_not_trip_its_own_pings(fleet, begin, monkeypatch):
    monkeypatch.setattr(_connection.Connection, "ping_milliseconds", 1000)
    _, place = begin(reconnect_timeout=0, events=[InputEvent("a.in", 7, time=1)], keep_open=False)
    # The proxy is a thread of this process, and would stand still with a model that keeps the interpreter's lock.
    place["broker"] = f"127.0.0.1:{fleet.proxy.port}"
    assert join(Echo(lambda: ctypes.PyDLL(None).sleep(4)), **place).numbers == [7]


def test_a_broker_that_falls_silent_is_noticed(fleet, begin, threads, monkeypatch):
    _, place = begin()
    monkeypatch.setattr(_connection.Connection, "ping_milliseconds", 1000)
    joined = threads.submit(join, Echo(), patience=0, **place)
    fleet.wait_for_domain("a", "PASSIVE", "WAITING")
    fleet.broker.send_signal(signal.SIGSTOP)
    # Or the attempt to resume would wait for the stopped broker's greeting.
    fleet.proxy.port = None
    with pytest.raises(BrokerError, match="no connection to the broker"):
        joined.result(PATIENCE)


def test_a_watch_gives_up_on_a_broker_that_stays_away(fleet, begin, threads):
    session, place = begin(events=[InputEvent("a.in", 7, time=1)])
    threads.submit(join, Echo(), patience=0, **place)
    with Client(fleet.url, ADMIN_TOKEN, patience=0.3) as client:
        events = client.session(session.id).watch()
        assert next(events).value == 7
        fleet.end_broker()
        with pytest.raises(BrokerError, match="no connection to the broker"):
            next(events)
