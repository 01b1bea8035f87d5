"""Experiments as Python objects, shaped like the experiment file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import timedelta
from enum import Enum
from typing import Any, NamedTuple

from devsbridge import _values
from devsbridge._names import suggestion
from devsbridge._objects import ConversionError
from devsbridge._ports import Port
from devsbridge._time_text import Time, in_seconds
from devsbridge.v1 import model_pb2, session_pb2, value_pb2


class Scheme(Enum):
    """How a domain is kept in step with the others. Where one is asked for, its name, such as "risk-free", does too."""

    CONSERVATIVE = "conservative"
    LOCKSTEP = "lockstep"
    RISK_FREE = "risk-free"
    OPTIMISTIC = "optimistic"


WIRE_SCHEMES = {scheme: model_pb2.Scheme.Value(f"SCHEME_{scheme.name}") for scheme in Scheme}


@dataclass
class Domain:
    """One model in one engine. The broker hands it to a worker; with no engine, a program joins by itself."""

    engine: str = ""
    model: str = ""
    params: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """Optional: types by port name, so that links can be checked before the domain joins."""
    outputs: Mapping[str, Any] = field(default_factory=dict)
    lookahead: Time | None = None
    preview: bool | None = None
    scheme: Scheme | str | None = None
    restarts: int = 0
    """How often it is brought back after a crash. Such a domain does not speculate."""


@dataclass(kw_only=True)
class Coupled:
    """Domains and the links between them. A link is "a.out -> b.in"; a port of this model itself has no prefix."""

    domains: Mapping[str, "Domain | Coupled"]
    """The order matters: a bag of inputs is ordered by the rank of the sender."""
    links: Sequence[str] = ()
    inputs: Mapping[str, Any] = field(default_factory=dict)
    outputs: Mapping[str, Any] = field(default_factory=dict)
    scheme: Scheme | str | None = None
    """For the domains inside that name none."""


class InputEvent(NamedTuple):
    """A value for "domain.port" or an input of the top model. When inserted, no time means as early as possible."""

    port: str
    value: Any = None
    time: Time | None = None
    microstep: int = 0


@dataclass
class RealTime:
    """Paces a run by the wall clock, at `factor` simulated seconds a second."""

    factor: float = 1.0
    _: KW_ONLY
    max_lag: Time | None = None
    """A step that ends more than this many seconds after it was due is late."""
    fail_when_late: bool = False


@dataclass(kw_only=True)
class Experiment(Coupled):
    """The top model, and everything else that decides a run. None leaves a setting to the broker.

    A time is seconds, a `timedelta`, or text as in an experiment file, such as "1m30s".
    """

    until: Time | None = None
    resolution: Time | None = None
    events: Sequence[InputEvent] = ()
    keep_open: bool = False
    """Keeps the run going when it is out of work, until `Session.insert` is called with `last=True`."""
    seed: int = 0
    trace: bool = False
    max_microsteps: int | None = None
    join_timeout: Time | None = None
    step_timeout: Time | None = None
    reconnect_timeout: Time | None = None
    """How long a domain whose connection has dropped may take to resume; 0 takes it for crashed at once."""
    snapshot_interval: Time | None = None
    """How often a domain with `restarts` is asked for a snapshot to be caught up from; 0 means never."""
    optimism: Time | None = None
    """No domain speculates more than this many seconds past the slowest one."""
    real_time: RealTime | None = None
    log_messages: bool = False
    """Writes messages.csv, for `Session.download`."""
    replayable: bool = False
    """Keeps the outputs of unrecorded domains, for `devsbridge replay`."""


def experiment_message(experiment: Experiment) -> session_pb2.Experiment:
    message = session_pb2.Experiment(
        model=_coupled(experiment),
        until=in_seconds(experiment.until, "until"),
        resolution=in_seconds(experiment.resolution, "resolution") or 0,
        events=[event_message(event) for event in experiment.events],
        keep_open=experiment.keep_open,
        seed=experiment.seed,
        trace=experiment.trace,
        max_microsteps=experiment.max_microsteps or 0,
        scheme=_scheme(experiment.scheme),
        optimism=in_seconds(experiment.optimism, "optimism") or 0,
        log_messages=experiment.log_messages,
        replayable=experiment.replayable,
    )
    # The scheme is the experiment's, as it is in a file, and not the top model's as well.
    message.model.ClearField("scheme")
    if pace := experiment.real_time:
        message.real_time.CopyFrom(session_pb2.RealTime(factor=pace.factor, fail_when_late=pace.fail_when_late))
        if pace.max_lag is not None:
            message.real_time.max_lag.FromTimedelta(_wall_time(pace.max_lag, "max_lag"))
    if experiment.reconnect_timeout is not None:
        message.reconnect_timeout.FromTimedelta(_wall_time(experiment.reconnect_timeout, "reconnect_timeout"))
    for name in ("join_timeout", "step_timeout", "snapshot_interval"):
        if (time := getattr(experiment, name)) is not None:
            is_off = time == "off" or in_seconds(time, name) == math.inf
            getattr(message, name).FromTimedelta(timedelta(0) if is_off else _wall_time(time, name))
    return message


def _wall_time(time: Time, name: str) -> timedelta:
    try:
        return timedelta(seconds=in_seconds(time, name))
    except OverflowError:
        raise ValueError(f"`{name}` is too long: {time}") from None


def event_message(event: InputEvent) -> session_pb2.InputEvent:
    value = _value(event.value, f"port `{event.port}`")
    time = in_seconds(event.time, "time")
    return session_pb2.InputEvent(time=time, microstep=event.microstep, port=event.port, value=value)


def _coupled(model: Coupled) -> model_pb2.CoupledModel:
    return model_pb2.CoupledModel(
        inputs=_ports(model.inputs),
        outputs=_ports(model.outputs),
        components=[_component(name, part) for name, part in model.domains.items()],
        links=[_link(text) for text in model.links],
        scheme=_scheme(model.scheme),
    )


def _component(name: str, part: Domain | Coupled) -> model_pb2.Component:
    if isinstance(part, Coupled):
        return model_pb2.Component(name=name, coupled=_coupled(part))
    domain = model_pb2.Domain(
        engine=part.engine,
        model=part.model,
        params={key: _value(value, f"parameter `{key}` of `{name}`") for key, value in part.params.items()},
        inputs=_ports(part.inputs),
        outputs=_ports(part.outputs),
        lookahead=in_seconds(part.lookahead, "lookahead"),
        preview=part.preview,
        scheme=_scheme(part.scheme),
        restarts=part.restarts,
    )
    return model_pb2.Component(name=name, domain=domain)


def _scheme(scheme: Scheme | str | None) -> "model_pb2.Scheme.ValueType":
    if scheme is None:
        return model_pb2.SCHEME_UNSPECIFIED
    try:
        return WIRE_SCHEMES[Scheme(scheme)]
    except ValueError:
        names = [known.value for known in Scheme]
        raise ValueError(f"there is no scheme `{scheme}`; {suggestion(str(scheme), names)}") from None


def _ports(ports: Mapping[str, Any]) -> list[value_pb2.Port]:
    return [Port(index, *port, {}).description for index, port in enumerate(ports.items())]


def _link(text: str) -> model_pb2.Link:
    ends = [end.strip() for end in text.split("->")]
    if len(ends) != 2 or not all(ends):
        raise ValueError(f'a link is written "a.out -> b.in", not "{text}"')
    link = model_pb2.Link()
    for end, target in zip(ends, (getattr(link, "from"), link.to), strict=True):
        target.component, target.port = end.split(".", 1) if "." in end else ("", end)
    return link


def _value(value: Any, location: str) -> value_pb2.Value:
    try:
        return _values.message(value)
    except ConversionError as error:
        raise ValueError(f"cannot send the value for {location}: {error}") from None
