"""Programs that own their main loops take part through the four cycle services."""

import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import grpc
import pytest

from devsbridge import BrokerError, Client, Codec, Domain, Experiment, InputEvent, ModelError, SessionState, attach
from devsbridge.v1.cycle_service_pb2 import StartCycleRequest
from devsbridge.v1.cycle_service_pb2_grpc import CycleServiceStub

SCHEMES = ["conservative", "lockstep", "risk-free", "optimistic"]

# The two programs of the example, as models that the broker calls.
STREAM_MODELS = """
import math

from devsbridge import Atomic


class Follower(Atomic):
    order, left = 0, math.inf

    def time_advance(self):
        return self.left

    def output(self):
        return [(port, self.order) for port in self.outputs]

    def internal(self):
        self.left = math.inf


class Controller(Follower):
    inputs, outputs = {"level": int}, {"order": int}

    def __init__(self, low, high):
        self.low, self.high = low, high

    def external(self, elapsed, inputs):
        for level in inputs["level"]:
            wanted = 4 if level < self.low else 0 if level > self.high else self.order
            if wanted != self.order:
                self.order, self.left = wanted, 0


class Valve(Follower):
    inputs, outputs = {"order": int}, {"inflow": int}

    def external(self, elapsed, inputs):
        self.order, self.left = inputs["order"][-1], 2
"""


@dataclass
class Job:
    number: int


@pytest.fixture
def client(broker):
    with Client(broker.address, broker.token) as client:
        yield client


@pytest.fixture
def begin(broker, client):
    """Starts a session, and gives it with a function that attaches to one of its domains."""
    with ExitStack() as sessions:

        def begin(domains=None, **settings):
            experiment = Experiment(domains=domains or {"a": Domain()}, step_timeout=30, **settings)
            session = sessions.enter_context(client.create(experiment))
            session.start()
            return session, lambda name="a", **ports: attach(broker=broker.address, token=session.tokens[name], **ports)

        yield begin


def refusal(call, *arguments, **options):
    with pytest.raises(BrokerError) as caught:
        call(*arguments, **options)
    return caught.value.code, str(caught.value)


def expected_instead(call, *arguments):
    code, message = refusal(call, *arguments)
    assert code == "FAILED_PRECONDITION"
    return message


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_example_equals_the_same_model_on_streams(workspace, root, scheme):
    shutil.copytree(root / "examples/own-loop", workspace.path, dirs_exist_ok=True)
    workspace.write("streams.py", STREAM_MODELS)
    text = (workspace.path / "experiment.toml").read_text()
    for command, model in (('["python", "controller.py"]', "Controller"), ('["sh", "valve.sh"]', "Valve")):
        assert command in text
        text = text.replace(f"command = {command}", f'engine = "python"\nmodel = "streams.py:{model}"')
    streams = workspace.run(workspace.write("streams.toml", text))
    path = os.pathsep.join([str(root / ".tools/bin"), workspace.env["PATH"]])
    loops = workspace.run("experiment.toml", "--scheme", scheme, env={"PATH": path})
    assert (streams.code, loops.code) == (0, 0), streams.stderr + loops.stderr
    assert (loops.out / "events.csv").read_bytes() == (streams.out / "events.csv").read_bytes()
    assert [value for _, _, model, _, value in loops.rows if model == "valve"][:3] == [4, 0, 4]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_rust_example(workspace, chain, binary, scheme):
    program = binary.parent / "examples/own_loop"
    result = workspace.run(chain(top="until = 4", relay=f"command = ['{program}']"), "--scheme", scheme)
    assert result.code == 0, result.stderr
    assert [(time, value) for time, _, model, _, value in result.rows if model == "relay"] == [(2, 0), (3, 2), (4, 4)]


def test_a_call_out_of_order_names_the_call_expected_and_changes_nothing(begin):
    session, place = begin()
    with place(outputs={"out": int}) as cycles:
        for call in (cycles.receive, cycles.end, lambda: cycles.generate([])):
            assert "StartCycle" in expected_instead(call)
        assert cycles.start(1) == (1, 0, True)
        assert "GenerateEvents" in expected_instead(cycles.start, 5)
        assert "ReceiveEvents" in expected_instead(cycles.end)
        cycles.generate([("out", 1)])
        assert "ReceiveEvents" in expected_instead(cycles.generate, [("out", 2)])
        assert not cycles.receive()
        assert "EndCycle" in expected_instead(cycles.start, 5)
        cycles.end()
        assert cycles.start(math.inf) is None
    assert session.wait().state is SessionState.DONE
    assert session.events() == [(1, 0, "a", "out", 1)]


def test_generate_may_be_skipped_or_empty(begin):
    session, place = begin()
    with place(outputs={"out": int}) as cycles:
        for time, outputs in ((1, None), (2, []), (3, [("out", 7)]), (4, None)):
            assert cycles.start(time) == (time, 0, True)
            if outputs is not None:
                cycles.generate(outputs)
            cycles.receive()
            cycles.end()
        assert cycles.start(math.inf) is None
    assert session.wait().state is SessionState.DONE
    assert session.events() == [(3, 0, "a", "out", 7)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_zero_delays_and_confluence(begin, scheme):
    """Both send at time 1, and each answers at once what the other sent, until the numbers reach 3."""
    links = ["a.out -> b.in", "b.out -> a.in"]
    session, place = begin({"a": Domain(), "b": Domain()}, links=links, scheme=scheme)

    def program(name, number):
        seen, due = [], 1
        with place(name, inputs={"in": int}, outputs={"out": int}) as cycles:
            while cycle := cycles.start(due):
                if cycle.imminent:
                    cycles.generate([("out", number)])
                    due = math.inf
                bag = cycles.receive()["in"]
                if bag and bag[0] < 3:
                    number, due = bag[0] + 1, cycle.time
                seen.append((*cycle, bag))
                cycles.end()
        return seen

    with ThreadPoolExecutor() as pool:
        a, b = pool.map(program, "ab", (1, 2), timeout=60)
    assert a == [(1, 0, True, [2]), (1, 1, True, [2]), (1, 2, True, [])]
    assert b == [(1, 0, True, [1]), (1, 1, True, [3]), (1, 2, False, [3])]
    assert session.wait().state is SessionState.DONE


def test_ports_have_types_and_codecs(begin):
    session, place = begin(events=[InputEvent("a.job", Job(7), time=1), InputEvent("a.code", "ff", time=1)])
    hexadecimal = Codec(lambda number: f"{number:x}", lambda text: int(text, 16))
    with place(inputs={"job": Job, "code": hexadecimal}, outputs={"job": Job, "code": hexadecimal}) as cycles:
        assert cycles.start(1) == (1, 0, True)
        with pytest.raises(ModelError, match="no output `jop`; did you mean `job`"):
            cycles.generate([("jop", Job(1))])
        cycles.generate([("job", Job(8)), ("code", 16)])
        assert list(cycles.receive()) == [("job", Job(7)), ("code", 255)]
        cycles.end()
        assert cycles.start(math.inf) is None
    session.wait()
    assert [event.value for event in session.events()] == [{"number": 8}, "10"]


def test_with_no_ports_given_those_of_the_experiment_are_taken(begin):
    session, place = begin({"a": Domain(inputs={"in": float})}, events=[InputEvent("a.in", 0.5, time=2)])
    with place() as cycles:
        assert cycles.start(math.inf) == (2, 0, False)
        assert cycles.receive()["in"] == [0.5]
        cycles.end()
        assert cycles.start(math.inf) is None
    assert session.wait().state is SessionState.DONE


def test_a_start_that_timed_out_can_be_made_again(begin):
    session, place = begin(keep_open=True)
    with place(inputs={"in": int}) as cycles:
        for _ in range(2):
            assert refusal(cycles.start, math.inf, timeout=0.2)[0] == "DEADLINE_EXCEEDED"
        assert "StartCycle" in expected_instead(cycles.receive)
        session.insert(InputEvent("a.in", 7, time=3), last=True)
        assert cycles.start(math.inf, timeout=30) == (3, 0, False)
        assert cycles.receive()["in"] == [7]
        cycles.end()
        assert cycles.start(math.inf) is None


def test_a_call_that_met_its_grpc_deadline_can_be_made_again(broker, begin):
    session, place = begin(keep_open=True)
    metadata = [("authorization", f"Bearer {session.tokens['a']}")]
    channel = grpc.insecure_channel(broker.address, [("grpc.enable_http_proxy", 0)])
    with channel, place(inputs={"in": int}) as cycles:
        start = CycleServiceStub(channel).StartCycle
        with pytest.raises(grpc.RpcError) as caught:
            start(StartCycleRequest(), metadata=metadata, timeout=0.2)
        # The timer on either side may fire first.
        assert caught.value.code().name in ("DEADLINE_EXCEEDED", "CANCELLED")
        session.insert(InputEvent("a.in", 7, time=3), last=True)
        # The second time is for a caller who has lost the answer too.
        for _ in range(2):
            assert start(StartCycleRequest(repeat=True), metadata=metadata, timeout=30).tag.time == 3
        assert cycles.receive()["in"] == [7]


def test_no_answer_is_lost_to_a_timeout(begin):
    def polled(call, *arguments):
        while True:
            try:
                return call(*arguments, timeout=0.0001)
            except BrokerError as error:
                if error.code != "DEADLINE_EXCEEDED":
                    raise

    _, place = begin(events=[InputEvent("a.in", number, time=number) for number in range(100)])
    received = []
    with place(inputs={"in": int}) as cycles:
        while polled(cycles.start, math.inf):
            received += polled(cycles.receive)["in"]
            cycles.end()
    assert received == list(range(100))


def test_a_receive_that_timed_out_can_be_made_again(begin):
    session, place = begin({"a": Domain(), "b": Domain()}, links=["a.out -> b.in"])
    with place("a", outputs={"out": int}) as a, place("b", inputs={"in": int}) as b, ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda cycles: cycles.start(1, timeout=30), (a, b))) == [(1, 0, True)] * 2
        assert refusal(b.receive, timeout=0.2)[0] == "DEADLINE_EXCEEDED"
        a.generate([("out", 7)])

        def finish(cycles):
            bag = list(cycles.receive(timeout=30))
            cycles.end()
            return bag, cycles.start(math.inf, timeout=30)

        assert list(pool.map(finish, (a, b))) == [([], None), ([("in", 7)], None)]
    assert session.wait().state is SessionState.DONE


def test_an_exception_in_the_block_fails_the_run_with_its_traceback(begin):
    session, place = begin()

    def program():
        with place() as cycles:
            cycles.start(2)
            raise ValueError("the valve is stuck")

    with pytest.raises(ValueError, match="stuck"):
        program()
    failure = session.wait().failure
    assert (failure.domain, failure.message, failure.tag.time) == ("a", "ValueError: the valve is stuck", 2)
    assert 'raise ValueError("the valve is stuck")' in failure.detail


def test_leaving_the_block_early_fails_the_run(begin):
    session, place = begin()
    with place():
        pass
    assert "left the loop before the run was done" in session.wait().failure.message


def test_a_time_in_the_past_is_refused(begin):
    _, place = begin()
    with place() as cycles:
        cycles.start(5)
        cycles.receive()
        cycles.end()
        assert refusal(cycles.start, 4)[0] == "INVALID_ARGUMENT"


def test_a_waiting_call_ends_with_the_reason_when_another_domain_fails(begin):
    _, place = begin({"a": Domain(), "b": Domain()}, links=["a.out -> b.in"])
    with place("b", inputs={"in": int}) as b, ThreadPoolExecutor() as pool:
        waiting = pool.submit(refusal, b.start, math.inf, timeout=30)
        with pytest.raises(OSError, match="no power"), place("a", outputs={"out": int}):
            raise OSError("no power")
        code, message = waiting.result()
    assert code == "ABORTED"
    assert "no power" in message


def test_a_program_that_raises_is_shown_by_the_command(workspace, chain):
    program = """
        from devsbridge import attach

        with attach(inputs={"in": int}) as cycles:
            while cycles.start(float("inf")):
                print(1 / (2 - cycles.receive()["in"][0]))
                cycles.end()
    """
    workspace.write("program.py", program)
    result = workspace.run(chain(relay='command = ["python", "program.py"]'))
    assert result.code == 1
    assert "ZeroDivisionError: division by zero" in result.stderr
    assert "relay" in result.stderr
