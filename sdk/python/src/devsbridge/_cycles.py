"""The four cycle services as blocking calls, for a program that owns its main loop."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import grpc

from devsbridge import _faults, _ports, _values
from devsbridge._connection import PATIENCE, Connection
from devsbridge._engine import Bag
from devsbridge._errors import BrokerError, ModelError
from devsbridge._hosting import Terms
from devsbridge._join import identity
from devsbridge._retry import refusal, wait_for_session
from devsbridge._time_text import Time, in_seconds
from devsbridge.v1 import cycle_service_pb2 as wire
from devsbridge.v1 import simulation_service_pb2
from devsbridge.v1.cycle_service_pb2_grpc import CycleServiceStub

# A program that is failing must not hang on a broker that has stopped answering.
_REPORT_SECONDS = 10.0


class Cycle(NamedTuple):
    """A cycle that has begun. It is `imminent` if the model's own event is due."""

    time: float
    microstep: int
    imminent: bool


class Cycles:
    """A domain that calls the broker, where an `Engine` would be called by it. `attach` makes one.

    Each cycle is `start`, `generate` if there is output, `receive` and `end`. A call raises `BrokerError` with the code
    FAILED_PRECONDITION if it is out of order, and ABORTED once the session has been stopped or has failed. One that
    outlasts its `timeout`, in seconds, raises DEADLINE_EXCEEDED and can be made again.
    """

    def __init__(
        self,
        service: CycleServiceStub,
        connection: Connection,
        terms: simulation_service_pb2.Setup,
        ports: tuple[list[_ports.Port], list[_ports.Port]],
    ) -> None:
        read = _read_terms(terms)
        self.setup = read.setup()
        """The domain's entry in the experiment, and the settings of the run."""
        self._service, self._connection = service, connection
        self._identity: dict[str, Any] = {"session_id": terms.session_id, "domain": terms.name}
        self._inputs, self._outputs = ({port.name: port for port in side} for side in ports)
        _ports.mark_linked(self._outputs.values(), read.linked)
        self._done = False
        # The request and the future of a call that has outlasted its timeout.
        self._unanswered: tuple[object, Any] | None = None

    def start(self, next_time: Time, *, timeout: Time | None = None) -> Cycle | None:
        """Gives the time of the model's next event, and waits for it or an earlier input. None once the run is done."""
        request = wire.StartCycleRequest(next_time=in_seconds(next_time, "next_time"), **self._identity)
        started = self._wait(self._service.StartCycle, request, in_seconds(timeout, "timeout"))
        self._done = started.done
        return None if started.done else Cycle(started.tag.time, started.tag.microstep, started.imminent)

    def generate(self, outputs: Iterable[tuple[str, Any]]) -> None:
        """Sends the (port, value) pairs of an imminent cycle."""
        request = wire.GenerateEventsRequest(**self._identity)
        for pair in outputs:
            port = _ports.addressed(pair, self._outputs)
            request.events.add(port=port.name, value=_values.from_encoded(port.write(pair[1])))
        _call(self._service.GenerateEvents, request, self._connection)

    def receive(self, *, timeout: Time | None = None) -> Bag:
        """Waits for the inputs of this cycle. The model then makes its transition."""
        request = wire.ReceiveEventsRequest(**self._identity)
        events = self._wait(self._service.ReceiveEvents, request, in_seconds(timeout, "timeout")).events
        return Bag(self._inputs, [(event.port, self._decode(event)) for event in events])

    def end(self) -> None:
        """Closes the cycle."""
        _call(self._service.EndCycle, wire.EndCycleRequest(**self._identity), self._connection)

    def end_run(self) -> None:
        """In place of `end`: closes the cycle, and ends the whole run after its tag. Returns once the run is done."""
        _call(self._service.EndCycle, wire.EndCycleRequest(ends_run=True, **self._identity), self._connection)
        self.start(math.inf)

    def _wait(self, method: Any, request: object, timeout: float | None) -> Any:
        """A call that times out is kept open for the next try. With a gRPC deadline its answer could be lost."""
        if self._unanswered is None:
            if timeout is None:
                return _call(method, request, self._connection)
            self._unanswered = request, method.future(request, metadata=self._connection.metadata)
        earlier, future = self._unanswered
        if earlier != request:
            name = type(earlier).__name__.removesuffix("Request")
            raise BrokerError("FAILED_PRECONDITION", f"the call expected is the {name} that timed out, as it was")
        try:
            error = future.exception(timeout)
        except grpc.FutureTimeoutError:
            raise BrokerError("DEADLINE_EXCEEDED", "the broker has not answered yet") from None
        self._unanswered = None
        if error:
            raise refusal(error.code().name, error.details())
        return future.result()

    def _decode(self, event: wire.PortValue) -> Any:
        return self._inputs[event.port].read(_values.to_encoded(event.value))

    def _leave(self, error: BaseException) -> None:
        """With no stream to close, the broker would otherwise wait for its step timeout."""
        if not self._done:
            message, detail, _ = _faults.describe(error)
            request = wire.ReportErrorRequest(message=message, detail=detail, **self._identity)
            # The session may have ended already, and a failure to tell it must not hide the error that led here.
            with suppress(BrokerError):
                _call(self._service.ReportError, request, self._connection, _REPORT_SECONDS)


@contextmanager
def attach(
    *,
    inputs: Mapping[str, Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    lookahead: Time = 0.0,
    broker: str | None = None,
    token: str | None = None,
    user: str | None = None,
    password: str | None = None,
    session: str | None = None,
    domain: str | None = None,
    patience: Time = PATIENCE,
) -> Iterator[Cycles]:
    """Joins as a domain for the length of a `with` block, in which the program runs its own loop.

    The ports and the lookahead are as in `Atomic`; with none of them, those that the experiment lists are taken. The
    other arguments are as in `join`. An exception in the block fails the run with its traceback, and so does leaving
    the block before the run is done.
    """
    connection = Connection(broker, token, user, password)
    session, domain = identity(session, domain)
    request = wire.AttachRequest(session_id=session, domain=domain)
    ports = _ports.bind(inputs or {}, outputs or {}, {})[:2]
    lookahead = in_seconds(lookahead, "lookahead")
    if inputs is not None or outputs is not None or lookahead:
        request.description.SetInParent()
        request.description.inputs.extend(port.description for port in ports[0])
        request.description.outputs.extend(port.description for port in ports[1])
        request.description.lookahead = lookahead
    with _take_place(connection, request, in_seconds(patience, "patience")) as (service, terms):
        if not request.HasField("description"):
            listed = _read_terms(terms).setup()
            ports = _ports.bind(listed.inputs, listed.outputs, {})[:2]
        cycles = Cycles(service, connection, terms, ports)
        try:
            yield cycles
        except BaseException as error:
            cycles._leave(error)
            raise
        cycles._leave(ModelError("its program left the loop before the run was done"))


@contextmanager
def _take_place(
    connection: Connection, request: wire.AttachRequest, patience: float
) -> Iterator[tuple[CycleServiceStub, simulation_service_pb2.Setup]]:
    deadline = time.monotonic() + patience
    while True:
        with connection.channel() as channel:
            service = CycleServiceStub(channel)
            try:
                terms = _call(service.Attach, request, connection).setup
            except BrokerError as error:
                wait_for_session(error, deadline)
            else:
                yield service, terms
                return


def _read_terms(setup: simulation_service_pb2.Setup) -> Terms:
    domain, grid = setup.domain, setup.resolution
    return Terms(
        name=setup.name,
        path=setup.path,
        session=setup.session_id,
        model=domain.model,
        params={name: _values.to_encoded(value) for name, value in domain.params.items()},
        inputs=[(port.name, port.type) for port in domain.inputs],
        outputs=[(port.name, port.type) for port in domain.outputs],
        resolution=(grid.numerator, grid.denominator) if setup.HasField("resolution") else None,
        seed=setup.seed,
        trace=setup.trace,
        linked=setup.linked.outputs if setup.HasField("linked") else None,
    )


def _call(method: Any, request: object, connection: Connection, timeout: float | None = None) -> Any:
    try:
        return method(request, metadata=connection.metadata, timeout=timeout)
    except grpc.RpcError as error:
        raise refusal(error.code().name, error.details()) from None
