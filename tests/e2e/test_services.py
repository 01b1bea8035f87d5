"""The gRPC services of a standing broker, through generated stubs."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.protobuf.json_format import ParseDict

from devsbridge.v1 import cycle_service_pb2 as cycles
from devsbridge.v1 import model_structure_service_pb2 as structures
from devsbridge.v1 import session_pb2, simulation_service_pb2
from devsbridge.v1 import session_service_pb2 as sessions
from devsbridge.v1.cycle_service_pb2_grpc import CycleServiceStub
from devsbridge.v1.model_structure_service_pb2_grpc import ModelStructureServiceStub
from devsbridge.v1.session_service_pb2_grpc import SessionServiceStub
from devsbridge.v1.simulation_service_pb2_grpc import SimulationServiceStub

CLOCK = {"components": [{"name": "clock", "domain": {}}]}
CPU = {
    "components": [{"name": "cpu", "domain": {"model": "xdevs::gpt::Processor", "params": {"time": {"intValue": 1}}}}]
}


class Api:
    def __init__(self, workspace, broker, binary, channel):
        self.workspace, self.broker, self.programs, self.channel = workspace, broker, binary.parent, channel

    def call(self, method, authorization=None, **fields):
        module, stub = (
            (structures, ModelStructureServiceStub) if "Structure" in method else (sessions, SessionServiceStub)
        )
        request = ParseDict(fields, getattr(module, f"{method}Request")())
        metadata = [("authorization", authorization or f"Bearer {self.broker.token}")]
        return getattr(stub(self.channel), method)(request, metadata=metadata, timeout=60)

    def refusal(self, method, **fields):
        with pytest.raises(grpc.RpcError) as caught:
            next(iter(self.call(method, **fields)))
        return caught.value.code().name, caught.value.details()

    def create(self, model, **settings):
        return self.call("CreateSession", experiment={"model": model, **settings})

    def launch(self, created):
        """Starts the session, and its one domain with nothing but that domain's token."""
        [(name, token)] = created.domain_tokens.items()
        program = self.programs / ("examples/ticker" if name == "clock" else "devsbridge-xdevs-rs")
        process = self.workspace.start(program, env={**self.broker.env, "DEVSBRIDGE_TOKEN": token})
        self.call("StartSession", session_id=created.session.id)
        return process

    def get(self, session_id):
        return self.call("GetSession", session_id=session_id).session

    def watch(self, session_id, **fields):
        return list(self.call("WatchSession", session_id=session_id, **fields))


@pytest.fixture
def api(workspace, broker, binary):
    with grpc.insecure_channel(broker.address, [("grpc.enable_http_proxy", 0)]) as channel:
        yield Api(workspace, broker, binary, channel)


def state(session):
    return session_pb2.SessionState.Name(session.state).removeprefix("SESSION_STATE_")


def numbers(responses):
    return [event.value.int_value for response in responses for event in response.events]


def test_a_session_goes_through_its_states(api):
    created = api.create(CPU, keep_open=True)
    session_id = created.session.id
    assert state(created.session) == "IDLE"
    assert state(api.call("StartSession", session_id=session_id).session) == "INIT"
    assert api.refusal("StartSession", session_id=session_id)[0] == "FAILED_PRECONDITION"
    domain = api.workspace.start(
        api.programs / "devsbridge-xdevs-rs", env={**api.broker.env, "DEVSBRIDGE_DOMAIN": "cpu"}
    )
    api.workspace.wait_until(lambda: state(api.get(session_id)) == "RUNNING")
    assert api.get(session_id).domains[0].state == session_pb2.DOMAIN_STATE_PASSIVE
    assert state(api.call("StopSession", session_id=session_id).session) == "ABORTED"
    assert "ABORTED" in api.workspace.finish(domain).stderr
    api.call("CloseSession", session_id=session_id)
    assert api.refusal("GetSession", session_id=session_id)[0] == "NOT_FOUND"
    assert not list((api.workspace.path / "data/sessions").iterdir())


def test_many_sessions_run_at_once_and_apart(api):
    created = [api.create(CLOCK, until=1000 + extra) for extra in range(20)]
    for session in created:
        api.launch(session)
    with ThreadPoolExecutor(20) as pool:
        watched = list(pool.map(lambda session: api.watch(session.session.id), created))
    assert [numbers(responses) for responses in watched] == [list(range(1000 + extra)) for extra in range(20)]
    listed, token = [], ""
    for _ in range(3):
        page = api.call("ListSessions", page_size=7, page_token=token)
        listed, token = listed + [session.id for session in page.sessions], page.next_page_token
    assert (listed, token) == ([session.session.id for session in created], "")


def test_a_watch_resumes_from_a_position_and_a_reader_that_stops_holds_nothing_up(api):
    created = api.create(CLOCK, until=300_000)
    session_id = created.session.id
    stalled = api.call("WatchSession", session_id=session_id)
    api.launch(created)
    assert state(api.watch(session_id, status_only=True)[-1].session) == "DONE"
    first = next(response for response in stalled if response.events)
    rest = api.watch(session_id, position=first.position)
    assert numbers([first, *rest]) == list(range(300_000))
    assert [state(response.session) == "DONE" for response in rest].index(True) == len(rest) - 1
    assert numbers([api.call("ListEvents", session_id=session_id, page_size=2, page_token=first.position)]) == [
        len(first.events),
        len(first.events) + 1,
    ]
    for position in ("5", "junk", "9" * 15):
        assert api.refusal("WatchSession", session_id=session_id, position=position)[0] == "INVALID_ARGUMENT"


def test_events_inserted_during_a_run(api):
    created = api.create(CPU, keep_open=True)
    session_id = created.session.id
    api.launch(created)

    def job(number, **time):
        return {"session_id": session_id, "events": [{"port": "cpu.input_req", "value": {"intValue": number}, **time}]}

    api.call("InsertEvents", **job(1, time=5))
    api.workspace.wait_until(lambda: api.get(session_id).progress.events == 1)
    code, text = api.refusal("InsertEvents", **job(2, time=3))
    assert (code, text) == (
        "OUT_OF_RANGE",
        "events[0].time: time 3 has passed; the earliest open tag is time 6, microstep 1",
    )
    assert (
        "did you mean `cpu.input_req`?"
        in api.refusal("InsertEvents", session_id=session_id, events=[{"port": "cpu.input_rek"}])[1]
    )
    [tag] = api.call("InsertEvents", last=True, **job(3)).tags
    assert (tag.time, tag.microstep) == (6, 1)
    assert [event.tag.time for response in api.watch(session_id) for event in response.events] == [6, 7]
    assert api.refusal("InsertEvents", **job(4))[0] == "FAILED_PRECONDITION"


def test_a_structure_is_submitted_checked_and_flattened(api):
    session_id = api.call("CreateSession").session.id
    assert api.refusal("StartSession", session_id=session_id)[0] == "FAILED_PRECONDITION"
    nested = {"components": [{"name": "site", "coupled": CLOCK}]}
    assert [domain.name for domain in api.call("ValidateModelStructure", model=nested).flat.domains] == ["site.clock"]
    assert list(api.call("SubmitModelStructure", session_id=session_id, model=nested).domain_tokens) == ["site.clock"]
    assert api.call("GetModelStructure", session_id=session_id).model.components[0].name == "site"
    faulty = {**CLOCK, "links": [{"from": {"component": "clok", "port": "tick"}, "to": {"port": "out"}}]}
    expected = ("INVALID_ARGUMENT", "model.links[0].from: there is no domain `clok`; did you mean `clock`?")
    assert api.refusal("SubmitModelStructure", session_id=session_id, model=faulty) == expected
    assert api.refusal("CreateSession", experiment={"model": faulty}) == expected


def test_a_place_needs_its_own_token_and_is_given_once(api):
    created = api.create({"components": [{"name": "clock", "domain": {}}, {"name": "other", "domain": {}}]})

    def refusal(token, domain):
        hello = simulation_service_pb2.JoinRequest(hello={"session_id": created.session.id, "domain": domain})
        with pytest.raises(grpc.RpcError) as caught:
            next(
                SimulationServiceStub(api.channel).Join(iter([hello]), metadata=[("authorization", f"Bearer {token}")])
            )
        return caught.value.code().name

    token = created.domain_tokens["clock"]
    api.workspace.start(api.programs / "examples/ticker", env={**api.broker.env, "DEVSBRIDGE_TOKEN": token})
    api.workspace.wait_until(lambda: api.get(created.session.id).domains[0].state == session_pb2.DOMAIN_STATE_WAITING)
    assert refusal("wrong", "other") == "UNAUTHENTICATED"
    assert refusal(token, "other") == "PERMISSION_DENIED"
    assert refusal(token, "clock") == "ALREADY_EXISTS"
    assert refusal(api.broker.token, "nobody") == "INVALID_ARGUMENT"


def test_without_a_token_the_broker_makes_one_that_only_its_owner_can_read(workspace):
    process = workspace.start_devsbridge("serve", "--listen", "127.0.0.1:0", "--data", "own")
    assert process.stdout.readline().startswith("listening on ")
    assert process.stderr.readline() == "The administrator's token is in own/admin.token\n"
    assert (workspace.path / "own/admin.token").stat().st_mode & 0o077 == 0


def test_a_cycle_call_whose_answer_was_lost_can_be_repeated(api):
    model = {"components": [{"name": "loop", "domain": {"inputs": [{"name": "in"}]}}]}
    created = api.create(model, events=[{"time": 2, "port": "loop.in", "value": {"intValue": 7}}])
    api.call("StartSession", session_id=created.session.id)
    stub, metadata = CycleServiceStub(api.channel), [("authorization", f"Bearer {created.domain_tokens['loop']}")]
    stub.Attach(cycles.AttachRequest(), metadata=metadata)
    for repeat in (False, True):
        assert stub.StartCycle(cycles.StartCycleRequest(repeat=repeat), metadata=metadata).tag.time == 2
    for repeat in (False, True):
        bag = stub.ReceiveEvents(cycles.ReceiveEventsRequest(repeat=repeat), metadata=metadata).events
        assert [event.value.int_value for event in bag] == [7]
