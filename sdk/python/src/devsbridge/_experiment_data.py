"""An `Experiment` as the plain dictionaries that the extension module takes. `_loading.py` goes the other way."""

import math
import operator
import os
from collections.abc import Callable, Mapping
from typing import Any

from devsbridge._encoding import JsonText, encode, encode_json
from devsbridge._experiment import Coupled, Domain, Experiment, InputEvent, Scheme
from devsbridge._names import suggestion
from devsbridge._ports import Port
from devsbridge._run_errors import InputError
from devsbridge._time_text import Time, in_seconds

Data = dict[str, Any]
# Takes a domain's full name and the class or function that is its model, and gives the text that stands for that.
NameModel = Callable[[str, Callable[..., object]], str]

# In the order of the protocol's `Scheme`.
SCHEMES = (None, Scheme.CONSERVATIVE, Scheme.LOCKSTEP, Scheme.RISK_FREE, Scheme.OPTIMISTIC)


class JsonList(list[Any]):
    """A list from a file. It is sent as it stands, so that a `$class` in it still names a class."""


class JsonDict(dict[str, Any]):
    """The same for a table."""


def experiment_data(experiment: Experiment, name_model: NameModel) -> Data:
    pace = experiment.real_time
    return {
        "name": experiment.name,
        "folder": experiment.folder or "",
        "files": None if experiment.files is None else _words(experiment.files, "files"),
        # The scheme is the experiment's, as it is in a file, and not the top model's as well.
        "model": _coupled(experiment, "", name_model) | {"scheme": 0},
        "scheme": _scheme(experiment.scheme),
        "until": _seconds(experiment.until, "until"),
        "resolution": _seconds(experiment.resolution, "resolution") or 0,
        "optimism": _seconds(experiment.optimism, "optimism") or 0,
        "events": list(map(_event, experiment.events)),
        "keep_open": bool(experiment.keep_open),
        "seed": _whole(experiment.seed or 0, "seed", bits=64),
        "trace": bool(experiment.trace),
        "max_microsteps": _whole(experiment.max_microsteps or 0, "max_microsteps"),
        "join_timeout": _limit(experiment.join_timeout, "join_timeout"),
        "step_timeout": _limit(experiment.step_timeout, "step_timeout"),
        "reconnect_timeout": _seconds(experiment.reconnect_timeout, "reconnect_timeout"),
        "snapshot_interval": _limit(experiment.snapshot_interval, "snapshot_interval"),
        "real_time": pace and (pace.factor, _seconds(pace.max_lag, "max_lag"), bool(pace.fail_when_late)),
        "log_messages": bool(experiment.log_messages),
        "replayable": bool(experiment.replayable),
    }


def value_data(value: Any, location: str) -> object:
    """A scalar as itself, and anything else as a tuple that holds its JSON."""
    if value is None or type(value) in (bool, float):
        return value
    from devsbridge._naming import NamingConverter
    from devsbridge._objects import ConversionError

    try:
        if isinstance(value, (JsonList, JsonDict)):
            encoded: object = encode_json(value)
        else:
            encoded = encode(value, type(value), NamingConverter())
    except ConversionError as error:
        raise InputError(f"cannot send the value for {location}: {error}") from None
    return (str(encoded),) if isinstance(encoded, JsonText) else encoded


def _event(event: InputEvent) -> tuple[str, object, float | None, int]:
    value = value_data(event.value, f"port `{event.port}`")
    return event.port, value, _seconds(event.time, "time"), _whole(event.microstep, "microstep")


def _coupled(model: Coupled, prefix: str, name_model: NameModel) -> Data:
    components: list[tuple[str, Data | None, Data | None]] = []
    for name, part in model.domains.items():
        if not isinstance(name, str):
            raise TypeError(f"the name of a domain is a string, not {name!r}")
        if isinstance(part, Coupled):
            components.append((name, None, _coupled(part, f"{prefix}{name}.", name_model)))
        else:
            components.append((name, _domain(part, f"{prefix}{name}", name_model), None))
    return {
        "components": components,
        "links": list(map(_link, _words(model.links, "links"))),
        "inputs": _ports(model.inputs),
        "outputs": _ports(model.outputs),
        "scheme": _scheme(model.scheme),
    }


def _domain(domain: Domain, name: str, name_model: NameModel) -> Data:
    if not isinstance(domain, Domain):
        raise TypeError(f'`{name}` must be a Domain, such as Domain("python", Clock), or a Coupled; not {domain!r}')
    if not isinstance(domain.engine, str):
        raise TypeError(f'the first argument of the Domain `{name}` names its engine, as in Domain("python", Clock)')
    if domain.engine and domain.command is not None:
        raise InputError(f"`{name}` has both `engine` and `command`; keep one")
    if domain.bind and domain.engine != "cdpp":
        raise InputError(f'`{name}` has `bind`, which is for a domain with the engine "cdpp"')
    return {
        "engine": domain.engine,
        "command": None if domain.command is None else _words(domain.command, "command"),
        "model": _model(domain, name, name_model),
        "params": {key: value_data(value, f"parameter `{key}` of `{name}`") for key, value in domain.params.items()},
        "inputs": _ports(domain.inputs),
        "outputs": _ports(domain.outputs),
        "lookahead": _seconds(domain.lookahead, "lookahead"),
        "preview": None if domain.preview is None else bool(domain.preview),
        "scheme": _scheme(domain.scheme),
        "restarts": _whole(domain.restarts or 0, "restarts"),
        "process": domain.process or "",
        "bind": {key: _domain(bound, f"{name}.{key}", name_model) for key, bound in domain.bind.items()},
    }


def _model(domain: Domain, name: str, name_model: NameModel) -> str:
    model: object = domain.model or ""
    if isinstance(model, (str, os.PathLike)):
        return os.fsdecode(model)
    if not callable(model):
        advice = "give its class or a function that makes it, with the arguments as `params`"
        raise InputError(f"the model of `{name}` is an instance of {type(model).__name__}; {advice}")
    if not domain.engine:
        raise InputError(f'`{name}` needs an engine for its model, such as "python"')
    return name_model(name, model)


def _scheme(scheme: Scheme | str | None) -> int:
    try:
        return 0 if scheme is None else SCHEMES.index(Scheme(scheme))
    except ValueError:
        names = [known.value for known in Scheme]
        raise InputError(f"there is no scheme `{scheme}`; {suggestion(str(scheme), names)}") from None


def _ports(declared: Mapping[str, Any]) -> list[tuple[str, int, str]]:
    if not isinstance(declared, Mapping):
        raise TypeError(
            f'ports are given as names with types, such as {{"job": int, "done": object}}; not {declared!r}'
        )
    ports = [Port(index, *port, {}) for index, port in enumerate(declared.items())]
    return [(port.name, port.wire_type, port.type_name) for port in ports]


def _link(text: str) -> tuple[str, str]:
    ends = [end.strip() for end in text.split("->")]
    if len(ends) != 2 or not all(ends):
        raise InputError(f'a link is written "a.out -> b.in", not "{text}"')
    return ends[0], ends[1]


def _words(words: Any, name: str) -> list[str]:
    if isinstance(words, str):
        raise InputError(f"`{name}` needs a list, such as [{words!r}]")
    return list(map(os.fsdecode, words))


def _seconds(time: Time | None, name: str) -> float | None:
    try:
        return in_seconds(time, name)
    except ValueError as error:
        raise InputError(str(error)) from None


def _limit(time: Time | None, name: str) -> float | None:
    """The protocol writes no limit as zero."""
    return 0 if time == "off" or _seconds(time, name) == math.inf else _seconds(time, name)


def _whole(number: int, name: str, bits: int = 32) -> int:
    if not hasattr(number, "__index__"):
        raise TypeError(f"`{name}` must be a whole number, not {number!r}")
    if not 0 <= operator.index(number) < 2**bits:
        raise InputError(f"{number} is out of range for `{name}`")
    return operator.index(number)
