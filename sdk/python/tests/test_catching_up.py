"""What a domain does for a broker that catches it up: grants that stop short, and snapshots for a later life."""

import itertools
import random
import threading
from collections import Counter, OrderedDict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

import grpc
import numpy
import pytest
from sdk_models import Relay, Ticker

from devsbridge import Atomic, join
from devsbridge.v1 import simulation_service_pb2 as wire
from devsbridge.v1 import simulation_service_pb2_grpc as service

NOTHING = object()
SHARED = []
RUNNING = ExitStack()


@pytest.fixture(autouse=True)
def _end_lives():
    with RUNNING:
        yield


class Life(service.SimulationServiceServicer):
    """Plays the broker to one life of a domain with `restarts`, so that a test can choose each grant."""

    def __init__(self, model, snapshot=None, **terms):
        self._down, self._up = SimpleQueue(), SimpleQueue()
        threads = RUNNING.enter_context(ThreadPoolExecutor(2))
        server = grpc.server(threads)
        service.add_SimulationServiceServicer_to_server(self, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        RUNNING.callback(server.stop, None)
        RUNNING.callback(self._down.put, None)
        self.joined = threads.submit(join, model, broker=f"127.0.0.1:{port}", token="any")
        assert self._up.get(timeout=20).HasField("hello")
        self._exchange(setup=wire.Setup(name="a", domain={"restarts": 1}, **terms))
        self.first = self._exchange(start=wire.Start(snapshot=snapshot)).report

    def Join(self, requests, context):  # noqa: N802
        for request in requests:
            self._up.put(request)
            if (response := self._down.get()) is None:
                return
            yield response

    def send(self, **message):
        self._down.put(wire.JoinResponse(**message))

    def _exchange(self, **message):
        self.send(**message)
        return self._up.get(timeout=20)

    def grant(self, time, **terms):
        report = self._exchange(grant=wire.Grant(horizon={"time": time}, **terms)).report
        assert not report.HasField("error"), report.error
        return report

    def outputs(self, time):
        """Those of as many grants as it takes to reach the time."""
        reports = [self.grant(time)]
        while not reports[-1].output_sent:
            reports.append(self.grant(time))
        return [output for report in reports for output in report.outputs]


@dataclass(slots=True)
class Slotted:
    count: int = 0


class Hoarder(Atomic):
    """Has one of every kind of state, and shows them all in its output."""

    outputs = {"out": str}
    IDLE = object()

    def __init__(self):
        SHARED.clear()
        self.marks, self.shared, self.step = [NOTHING, self.IDLE], SHARED, self.count
        self.queue, self.counter, self.ordered, self.slotted = deque(maxlen=3), Counter(), OrderedDict(), Slotted()
        self.alias, self.cursor, self.array = self.queue, itertools.count(), numpy.zeros(4).reshape(2, 2)
        self.draws = [random.Random(1).random, numpy.random.default_rng(1).random, numpy.random.RandomState(1).rand]

    def time_advance(self):
        return 1

    def output(self):
        same = (self.marks[0] is NOTHING, self.marks[1] is self.IDLE, self.shared is SHARED, self.alias is self.queue)
        yield "out", repr((same, SHARED, self.queue, self.counter, self.ordered, self.slotted, self.array))

    def count(self):
        self.slotted.count += 1
        self.array += 1

    def internal(self):
        self.step()
        self.queue.append([next(self.cursor), random.random(), numpy.random.rand(), *(draw() for draw in self.draws)])
        self.counter["a"] += 1
        self.ordered[self.slotted.count] = None
        self.shared.append(1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_later_life_goes_on_from_a_snapshot():
    first = Life(Hoarder())
    first.outputs(3)
    snapshot = first.grant(3.5, wants_snapshot=True).snapshot
    assert snapshot.last.time == 3
    expected = first.outputs(8)
    second = Life(Hoarder(), snapshot)
    assert (second.first.last.time, second.first.next.time) == (3, 4)
    assert second.outputs(8) == expected


def test_a_snapshot_of_the_first_release_is_restored():
    """It is of `Relay(delay=2)` with a lookahead of 2, after the input 7 at time 3, and with `random.seed(5)`."""
    snapshot = wire.Snapshot.FromString(Path(__file__).with_name("released_snapshot.binpb").read_bytes())
    life = Life(Relay(), snapshot)
    assert (life.first.last.time, life.first.next.time) == (3, 5)
    assert random.random() == random.Random(5).random()
    assert [(output.tag.time, output.value.int_value) for output in life.outputs(5)] == [(5, 8)]


def test_the_promise_in_a_snapshot_of_the_first_release_still_holds():
    snapshot = wire.Snapshot.FromString(Path(__file__).with_name("released_snapshot.binpb").read_bytes())
    model = Relay()
    life = Life(model, snapshot)
    model.delay = 0.5
    with pytest.raises(AssertionError, match="promised none before time 5"):
        life.grant(9, inputs=[{"tag": {"time": 4}, "value": {"int_value": 1}}])


def test_a_snapshot_is_of_the_first_transition_and_comes_only_when_asked_for():
    life = Life(Ticker())
    assert not life.grant(1, wants_snapshot=True).HasField("snapshot")
    assert life.grant(5, wants_snapshot=True).snapshot.last.time == 1
    assert not life.grant(9).HasField("snapshot")


def views():
    whole = numpy.zeros(4)
    return whole, whole[:2]


@pytest.mark.parametrize(
    ("attribute", "value", "reason"),
    [
        ("lock", threading.Lock(), "the lock in `lock` cannot be copied"),
        ("rule", lambda: 1, "pickle"),
        ("views", views(), "share their memory"),
        ("ballast", bytes(100_000), "too many for a report"),
        ("snapshots", False, "sets `snapshots = False`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_state_that_cannot_be_written_is_not_sent_and_the_log_says_so_once(capsys, attribute, value, reason):
    model = Ticker()
    setattr(model, attribute, value)
    life = Life(model, max_report_bytes=200_000)
    for time in (1.5, 2.5):
        assert not life.grant(time, wants_snapshot=True).HasField("snapshot")
    [line] = capsys.readouterr().err.splitlines()
    assert "sends no snapshot" in line
    assert reason in line


def test_a_snapshot_that_cannot_be_read_is_an_error():
    error = Life(Ticker(), wire.Snapshot(state=b"not a snapshot")).first.error
    assert "cannot restore its snapshot" in error.message


@pytest.mark.parametrize("message", [{}, {"setup": {}}], ids=["unknown", "out of turn"])
def test_a_message_that_has_no_place_is_the_brokers_fault(message):
    life = Life(Ticker())
    life.send(**message)
    assert life.joined.exception(20).code == "INTERNAL"


def test_an_exclusive_grant_stops_before_the_output_at_its_horizon():
    life = Life(Ticker())
    idle = life.grant(1, exclusive=True)
    assert (list(idle.outputs), idle.next.time, idle.output_sent, idle.HasField("last")) == ([], 1, False, False)
    report = life.grant(2, exclusive=True)
    assert ([output.tag.time for output in report.outputs], report.next.time, report.output_sent) == ([1], 2, False)
    assert [output.tag.time for output in life.grant(2).outputs] == [2]
