"""A domain's stream to the broker, on which the two sides take turns."""

import importlib
from queue import SimpleQueue
from typing import Any

import grpc

from devsbridge._connection import Connection
from devsbridge._errors import BrokerError
from devsbridge.v1.simulation_service_pb2 import JoinRequest, JoinResponse

_METHOD = "/devsbridge.v1.SimulationService/Join"
_CLOSED = "the broker closed the stream"


class Stream:
    """The stream on grpcio's public API, which hands each message between three Python threads."""

    def __init__(self, channel: grpc.Channel, connection: Connection) -> None:
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        call: Any = channel.stream_stream(_METHOD)
        self._responses = call(iter(self._requests.get, None), metadata=connection.metadata)

    def exchange(self, request: JoinRequest) -> JoinResponse:
        self._requests.put(request.SerializeToString())
        try:
            return JoinResponse.FromString(next(self._responses))
        except StopIteration:
            raise BrokerError("ABORTED", _CLOSED) from None
        except grpc.RpcError as error:
            raise BrokerError(error.code().name, error.details() or "") from None

    def close(self) -> None:
        self._requests.put(None)
        self._responses.cancel()


class DirectStream:
    """The stream on the layer below, where the calling thread sends and receives in a single operation.

    grpcio makes its own blocking calls this way, but offers no public form of it for a bidirectional stream.
    """

    def __init__(self, channel: Any, connection: Connection) -> None:
        cygrpc = importlib.import_module("grpc._cython.cygrpc")
        self._send, self._receive = cygrpc.SendMessageOperation, cygrpc.ReceiveMessageOperation
        self._status = cygrpc.ReceiveStatusOnClientOperation(0)
        self._ended = False
        batches = (
            ((cygrpc.SendInitialMetadataOperation(connection.metadata, 0),), "opening"),
            ((cygrpc.ReceiveInitialMetadataOperation(0),), "opening"),
            ((self._status,), "status"),
        )
        self._call = channel._channel.segregated_call(
            cygrpc.PropagationConstants.GRPC_PROPAGATE_DEFAULTS, _METHOD.encode(), None, None, None, None, batches
        )

    def exchange(self, request: JoinRequest) -> JoinResponse:
        receive = self._receive(0)
        if self._call.operate((self._send(request.SerializeToString(), 0), receive), "exchange"):
            self._wait_for("exchange")
            if (response := receive.message()) is not None:
                return JoinResponse.FromString(response)
        if not self._ended:
            self._wait_for("status")
        code = next(code for code in grpc.StatusCode if code.value[0] == self._status.code())
        if code is grpc.StatusCode.OK:
            raise BrokerError("ABORTED", _CLOSED)
        raise BrokerError(code.name, self._status.details())

    def close(self) -> None:
        self._call.cancel(grpc.StatusCode.CANCELLED.value[0], "the domain has left")

    def _wait_for(self, batch: str) -> None:
        while True:
            done = self._call.next_event().tag
            self._ended |= done == "status"
            if done == batch:
                return


def open_stream(channel: grpc.Channel, connection: Connection) -> Stream | DirectStream:
    """The fast stream, unless this release of grpcio has changed the layer that it stands on."""
    try:
        return DirectStream(channel, connection)
    except (AttributeError, ImportError, TypeError):
        return Stream(channel, connection)
