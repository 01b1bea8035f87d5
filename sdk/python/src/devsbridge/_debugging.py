"""What a session says of its pause, its domains and its wall time."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, NamedTuple

from devsbridge import _values
from devsbridge._results import Event, read_event
from devsbridge.v1 import session_pb2

Tag = tuple[float, int]


class Breakpoint(NamedTuple):
    """Pauses a session after a tag at which "domain.port" carries `value`. Without one, any value does."""

    port: str
    value: Any | EllipsisType = ...


@dataclass(frozen=True, kw_only=True)
class Hint:
    """A change to `domains` that would save round trips. `kind` is "LOOKAHEAD", "PREVIEW" or "SCHEME"."""

    kind: str
    domains: list[str]
    text: str


@dataclass(frozen=True, kw_only=True)
class Pause:
    """A cut across all domains: every step before it is done and recorded, and none from it on."""

    reached: bool
    """False while the domains are still on their way to it."""
    reason: str
    """One of "REQUEST", "STEP", "TIME" and "BREAKPOINT"."""
    cut: Tag | None
    last: Tag | None
    """The latest tag that is done."""
    next: Tag | None
    """The tag that a step would do."""
    hit: Event | None
    """What a breakpoint saw."""
    ahead: list[str]
    """The domains that were past the cut already when it was asked for."""


@dataclass(frozen=True, kw_only=True)
class DomainStatus:
    """Where one domain stands, and how it has spent the run's wall time."""

    state: str
    """One of "ABSENT", "BUSY", "WAITING", "PASSIVE" and "CATCHING_UP"."""
    last: Tag | None
    next: Tag | None
    horizon: Tag | None
    waits_for: str | None
    """While it waits: the domain that holds it back."""
    quiet_seconds: float
    """Since its last grant or answer."""
    round_trips: int
    computing_seconds: float
    network_seconds: float | None
    """None where the domain does not tell it apart from computing."""
    waiting_seconds: float
    waits: Mapping[str, float]
    """The longest parts of that, by domain."""


def breakpoint_message(point: Breakpoint | str) -> session_pb2.Breakpoint:
    port, value = Breakpoint(point) if isinstance(point, str) else point
    return session_pb2.Breakpoint(port=port, value=None if value is ... else _values.message(value))


def read_breakpoint(point: session_pb2.Breakpoint) -> Breakpoint:
    return Breakpoint(point.port, _values.read(point.value) if point.HasField("value") else ...)


def read_hint(hint: session_pb2.Hint) -> Hint:
    return Hint(kind=_name(hint, "kind", "HINT_KIND_"), domains=list(hint.domains), text=hint.text)


def read_pause(pause: session_pb2.Pause) -> Pause:
    return Pause(
        reached=pause.reached,
        reason=_name(pause, "reason", "PAUSE_REASON_"),
        cut=_tag(pause, "cut"),
        last=_tag(pause, "last"),
        next=_tag(pause, "next"),
        hit=read_event(pause.hit) if pause.HasField("hit") else None,
        ahead=list(pause.ahead),
    )


def read_domain(domain: session_pb2.DomainStatus) -> DomainStatus:
    time = domain.wall_time
    return DomainStatus(
        state=_name(domain, "state", "DOMAIN_STATE_"),
        last=_tag(domain, "last"),
        next=_tag(domain, "next"),
        horizon=_tag(domain, "horizon"),
        waits_for=domain.waits_for or None,
        quiet_seconds=domain.quiet_seconds,
        round_trips=domain.round_trips,
        computing_seconds=time.computing_seconds,
        network_seconds=time.network_seconds if time.HasField("network_seconds") else None,
        waiting_seconds=time.waiting_seconds,
        waits={wait.domain: wait.seconds for wait in time.waits},
    )


def _name(message: Any, field: str, prefix: str) -> str:
    """The name of an enum's value, or "UNKNOWN" for one that only a newer broker has."""
    value = message.DESCRIPTOR.fields_by_name[field].enum_type.values_by_number.get(getattr(message, field))
    return str(value.name).removeprefix(prefix) if value else "UNKNOWN"


def _tag(message: Any, field: str) -> Tag | None:
    tag = getattr(message, field)
    return (tag.time, tag.microstep) if message.HasField(field) else None
