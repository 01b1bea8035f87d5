"""Drives a broker: creates, starts, watches and reads sessions."""

import os
import re
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import grpc

from devsbridge import _debugging, _download, _upload
from devsbridge._connection import PATIENCE, Connection
from devsbridge._debugging import Breakpoint, DomainStatus, Hint, Pause
from devsbridge._errors import BrokerError, SessionError, SessionState
from devsbridge._experiment import Experiment, InputEvent, Scheme
from devsbridge._experiment_data import SCHEMES
from devsbridge._experiment_message import event_message, experiment_message
from devsbridge._failure import Failure
from devsbridge._results import Event, dataframe, read_event
from devsbridge._retry import refusal, wait_for_broker
from devsbridge._time_text import Time, in_seconds
from devsbridge.v1 import session_pb2
from devsbridge.v1 import session_service_pb2 as wire
from devsbridge.v1.model_structure_service_pb2_grpc import ModelStructureServiceStub
from devsbridge.v1.session_service_pb2_grpc import SessionServiceStub

if TYPE_CHECKING:
    import pandas

_FINAL = (SessionState.DONE, SessionState.ABORTED, SessionState.ERROR)
# A whole id has 36 characters.
_START_OF_ID = re.compile(r"[0-9a-f-]{1,35}", re.IGNORECASE)
_SCHEMES = {number: scheme for number, scheme in enumerate(SCHEMES) if scheme}

_Request = TypeVar("_Request")
_Response = TypeVar("_Response")


@dataclass(frozen=True, kw_only=True)
class Lag:
    """How many seconds after they were due the steps of a real-time run ended, and how many steps were late."""

    median: float
    p99: float
    max: float
    late_steps: int


@dataclass(frozen=True, kw_only=True)
class Status:
    """Where a session stands."""

    state: SessionState
    name: str
    workspace: str
    queued: bool
    """It waits until workers have room for all its domains at once."""
    time: float
    """The time up to which the whole model has been simulated."""
    events: int
    round_trips: int
    run_seconds: float
    rollbacks: int
    anti_messages: int
    schemes: Mapping[str, Scheme]
    """The scheme that each domain runs under."""
    without_snapshots: list[str]
    """The domains that were to speculate, and run conservatively because they cannot take snapshots."""
    launches: Mapping[str, int]
    """By domain: 1 at first, and one more each time that it is to be started again."""
    lag: Lag | None
    """Set in a real-time run."""
    files: list[str]
    """What `Session.download` can give."""
    stall: str
    """Who waits for whom, once one domain has held the run up for a while."""
    failure: Failure | None
    """The `domain`, `tag`, `message` and `detail` of an ERROR."""
    pause: Pause | None
    """Set while it is paused, or on its way to a pause."""
    breakpoints: list[Breakpoint]
    domains: Mapping[str, DomainStatus]
    paused_seconds: float
    broker_seconds: float
    """The part of `run_seconds` that the broker spent on routing and recording."""
    hints: list[Hint]
    """What would make the run faster, once it is done."""


class Client:
    """A connection to a broker. What is not given comes from the environment, as in `join`.

    Every call raises `BrokerError` if the broker cannot be reached or refuses, except that a watch or a wait that
    has begun gives a broker that has gone `patience` seconds to come back. A client can be shared by threads.
    """

    def __init__(
        self,
        broker: str | None = None,
        token: str | None = None,
        *,
        user: str | None = None,
        password: str | None = None,
        patience: Time = PATIENCE,
    ) -> None:
        connection = Connection(broker, token, user, password)
        self._metadata, self._patience = connection.metadata, in_seconds(patience, "patience")
        self._channel = connection.channel()
        self._service = SessionServiceStub(self._channel)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connection. Sessions go on without it."""
        self._channel.close()

    def create(self, experiment: Experiment, name: str = "", *, workspace: str = "") -> "Session":
        """Makes an idle session, by default in the user's first workspace. `name` is a label for people."""
        request = wire.CreateSessionRequest(experiment=experiment_message(experiment), name=name, workspace=workspace)
        response = self._call(self._service.CreateSession, request)
        return Session(self, response.session.id, dict(response.domain_tokens))

    def session(self, session_id: str) -> "Session":
        """A session that exists already, by its id or by the start of that."""
        if _START_OF_ID.fullmatch(session_id):
            found = [session for session in self.sessions() if session.id.startswith(session_id.lower())]
            if len(found) > 1:
                ids = ", ".join(session.id for session in found)
                raise BrokerError("INVALID_ARGUMENT", f"`{session_id}` starts the ids of several sessions: {ids}")
            if found:
                return found[0]
        return Session(self, session_id, {})

    def sessions(self) -> Iterator["Session"]:
        """Every session that the user may see, oldest first."""
        for page in self._pages(self._service.ListSessions, wire.ListSessionsRequest()):
            yield from (Session(self, session.id, {}) for session in page.sessions)

    def _call(self, method: "grpc.UnaryUnaryMultiCallable[_Request, _Response]", request: _Request) -> _Response:
        with _refusals():
            return method(request, metadata=self._metadata)

    def _pages(self, method: Any, request: Any) -> Iterator[Any]:
        while True:
            page = self._call(method, request)
            yield page
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def _stream(
        self, method: "grpc.UnaryStreamMultiCallable[_Request, _Response]", request: _Request
    ) -> Iterator[_Response]:
        responses = method(request, metadata=self._metadata)
        try:
            with _refusals():
                yield from responses
        finally:
            responses.cancel()


class Session:
    """An experiment held by a broker. Leaving a `with` block closes it, which deletes its results."""

    def __init__(self, client: Client, session_id: str, tokens: Mapping[str, str]) -> None:
        self._client, self._service = client, client._service
        self.id = session_id
        self.tokens = tokens
        """By domain, a token that lets it join and do nothing else. Only `Client.create` learns them."""

    def __repr__(self) -> str:
        return f"Session({self.id!r})"

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self.close()
        except BrokerError as error:
            # It may be closed already, and a failure to tidy up must not hide the error that led here.
            if kind is None and error.code != "NOT_FOUND":
                raise

    def status(self) -> Status:
        """Where the session stands now."""
        request = wire.GetSessionRequest(session_id=self.id)
        return _status(self._client._call(self._service.GetSession, request).session)

    def upload(self, *paths: str | os.PathLike[str], root: str | os.PathLike[str] | None = None) -> list[str]:
        """Adds files to the folder in which workers run the domains, all or none, and returns all that it now has.

        With `root`, the paths are relative to that folder and are kept, like those under `files` in an experiment file.
        Without it, a file goes in under its name and a folder gives its contents. Of a folder, hidden files, secrets,
        caches, builds and results are left out, as `devsbridge run` leaves them out.
        """
        client, requests = self._client, _upload.requests(self.id, paths, root)
        service = ModelStructureServiceStub(client._channel)
        with _refusals():
            return list(service.UploadModelFiles(iter(requests), metadata=client._metadata).paths)

    def start(self) -> None:
        """Returns at once. The run begins when every domain has joined."""
        self._client._call(self._service.StartSession, wire.StartSessionRequest(session_id=self.id))

    def insert(self, *events: InputEvent, last: bool = False) -> list[tuple[float, int]]:
        """Sends events in, all or none, and returns their tags. `last` lets a session with `keep_open` end."""
        request = wire.InsertEventsRequest(session_id=self.id, events=list(map(event_message, events)), last=last)
        return [(tag.time, tag.microstep) for tag in self._client._call(self._service.InsertEvents, request).tags]

    def pause(self, *, at_once: bool = False, wait: bool = True) -> Status:
        """Brings all domains to the tag of the one that is furthest ahead. Before `start`, to the first step.

        `at_once` cuts at the slowest domain instead, and leaves those that are ahead where they are.
        """
        request = wire.PauseSessionRequest(session_id=self.id, at_once=at_once, wait=wait)
        return _status(self._client._call(self._service.PauseSession, request).session)

    def resume(self, until: Time | None = None, *, wait: bool | None = None) -> Status:
        """Lets it go on. `wait` returns only at the next pause or the end, and is the default with `until`."""
        waits = until is not None if wait is None else wait
        request = wire.ResumeSessionRequest(session_id=self.id, until=in_seconds(until, "until"), wait=waits)
        return _status(self._client._call(self._service.ResumeSession, request).session)

    def step(self, count: int = 1, *, wait: bool = True) -> Status:
        """Does so many tags in every domain, and pauses again."""
        if count < 1:
            raise ValueError(f"a step takes 1 tag or more, not {count}")
        request = wire.StepSessionRequest(session_id=self.id, count=count, wait=wait)
        return _status(self._client._call(self._service.StepSession, request).session)

    def set_breakpoints(self, *breakpoints: Breakpoint | str) -> Status:
        """Replaces the breakpoints. A plain "domain.port" stands for any value there."""
        messages = list(map(_debugging.breakpoint_message, breakpoints))
        request = wire.SetBreakpointsRequest(session_id=self.id, breakpoints=messages)
        return _status(self._client._call(self._service.SetBreakpoints, request).session)

    def watch(self) -> Iterator[Event]:
        """Every event from the first, each as soon as it is final. Ends with `SessionError` if the run fails."""
        for update in self._updates(status_only=False):
            yield from map(read_event, update.events)
        if failure := _status(update.session).failure:
            culprit = f"domain `{failure.domain}`: " if failure.domain else ""
            raise SessionError(SessionState.ERROR, culprit + failure.message)

    def wait(self) -> Status:
        """Waits until the session has ended, in whichever way."""
        return _status(deque(self._updates(status_only=True), maxlen=1).pop().session)

    def events(self) -> list[Event]:
        """The events recorded so far."""
        request = wire.ListEventsRequest(session_id=self.id, page_size=10_000)
        return [
            read_event(row) for page in self._client._pages(self._service.ListEvents, request) for row in page.events
        ]

    def dataframe(self) -> "pandas.DataFrame":
        """The same for pandas, with one more column, `number`: the value as a float, or NaN where it is no number."""
        return dataframe(self.events())

    def download(self, path: str | os.PathLike[str], name: str = "events.csv") -> None:
        """Copies one of `Status.files`, as far as it has been written, to a file that does not exist yet.

        A download that fails or is interrupted leaves no file.
        """
        request = wire.DownloadFileRequest(session_id=self.id, name=name)
        _download.save(Path(path), (part.data for part in self._client._stream(self._service.DownloadFile, request)))

    def stop(self) -> Status:
        """Ends the session, and keeps its results."""
        request = wire.StopSessionRequest(session_id=self.id)
        return _status(self._client._call(self._service.StopSession, request).session)

    def close(self) -> None:
        """Ends the session, and deletes it with its results."""
        self._client._call(self._service.CloseSession, wire.CloseSessionRequest(session_id=self.id))

    def _updates(self, *, status_only: bool) -> Iterator[wire.WatchSessionResponse]:
        """Ends with the update that holds the final state."""
        request = wire.WatchSessionRequest(session_id=self.id, status_only=status_only)
        # A broker that has never answered is not waited for: its address may be wrong.
        patience, deadline = 0.0, None
        while True:
            try:
                for update in self._client._stream(self._service.WatchSession, request):
                    request.position = update.position or request.position
                    patience, deadline = self._client._patience, None
                    yield update
                    if SessionState(update.session.state) in _FINAL:
                        return
                raise BrokerError("UNAVAILABLE", "it went away before the session ended")
            except BrokerError as error:
                deadline = deadline or time.monotonic() + patience
                wait_for_broker(error, deadline)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        raise refusal(error.code().name, error.details()) from None


def _lag(lag: session_pb2.Lag) -> Lag:
    return Lag(median=lag.median, p99=lag.p99, max=lag.max, late_steps=lag.late_steps)


def _status(session: session_pb2.Session) -> Status:
    progress = session.progress
    return Status(
        state=SessionState(session.state),
        name=session.name,
        workspace=session.workspace,
        queued=session.queued,
        time=progress.time,
        events=progress.events,
        round_trips=progress.round_trips,
        run_seconds=progress.run_seconds,
        rollbacks=progress.rollbacks,
        anti_messages=progress.anti_messages,
        schemes={domain.name: _SCHEMES[domain.scheme] for domain in session.domains if domain.scheme in _SCHEMES},
        without_snapshots=[domain.name for domain in session.domains if domain.lacks_snapshots],
        launches={domain.name: domain.launch for domain in session.domains},
        lag=_lag(progress.lag) if progress.HasField("lag") else None,
        files=list(session.files),
        stall=session.stall,
        failure=Failure(session.failure) if session.HasField("failure") else None,
        pause=_debugging.read_pause(session.pause) if session.HasField("pause") else None,
        breakpoints=list(map(_debugging.read_breakpoint, session.breakpoints)),
        domains={domain.name: _debugging.read_domain(domain) for domain in session.domains},
        paused_seconds=progress.paused_seconds,
        broker_seconds=progress.broker_seconds,
        hints=list(map(_debugging.read_hint, session.hints)),
    )
