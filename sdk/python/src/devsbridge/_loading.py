"""Makes an `Experiment` of a file, which the extension module reads as the command does."""

import json
import os
from pathlib import Path
from typing import Any

from devsbridge._encoding import CLASS_KEY
from devsbridge._experiment import Coupled, Domain, Experiment, InputEvent, RealTime
from devsbridge._experiment_data import SCHEMES, Data, JsonDict, JsonList
from devsbridge._native import Draft
from devsbridge._ports import declared_type
from devsbridge._run_errors import InputError


def load(path: str | os.PathLike[str]) -> Experiment:
    """Reads an experiment in TOML, a CD++ model, or an XML document of the published protocols.

    A CD++ model is one domain, named `top` if it is the whole file. Raises `InputError` for a mistake in the file. The
    models themselves are not loaded until the experiment is run.
    """
    draft = Draft.read(os.fspath(path))
    data = draft.data()
    model, pace = data.pop("model"), data["real_time"]
    data |= _coupled(model) | {
        "scheme": SCHEMES[model["scheme"] or data["scheme"]],
        "folder": Path(data["folder"]).absolute(),
        "events": [InputEvent(port, _value(value), *tag) for port, value, *tag in data["events"]],
        "real_time": pace and RealTime(pace[0], max_lag=pace[1], fail_when_late=pace[2]),
    }
    for name in ("resolution", "optimism", "max_microsteps"):
        data[name] = data[name] or None
    return Experiment(**data, _draft=draft)


def read_again(file: Path) -> Draft | None:
    """For an `Experiment` that has been pickled. Without its file it still runs, and its errors name no line."""
    try:
        return Draft.read(os.fspath(file))
    except InputError:
        return None


def _coupled(data: Data) -> Data:
    """The arguments of a `Coupled`."""
    domains = {
        name: _domain(domain) if domain else Coupled(**_coupled(coupled))
        for name, domain, coupled in data["components"]
    }
    return {"domains": domains, "links": [f"{start} -> {end}" for start, end in data["links"]], **_common(data)}


def _domain(data: Data) -> Domain:
    params = {name: _value(value) for name, value in data["params"].items()}
    bind = {key: _domain(bound) for key, bound in data["bind"].items()}
    arguments: Data = {**data, **_common(data), "params": params, "bind": bind}
    return Domain(**arguments)


def _common(data: Data) -> Data:
    """What a domain and a coupled model both have."""
    ports = {side: {name: declared_type(wire) for name, wire, _ in data[side]} for side in ("inputs", "outputs")}
    return {**ports, "scheme": SCHEMES[data["scheme"]]}


def _value(data: Any) -> Any:
    if not isinstance(data, tuple):
        return data
    value = json.loads(data[0])
    if CLASS_KEY in data[0] and isinstance(value, (list, dict)):
        return JsonList(value) if isinstance(value, list) else JsonDict(value)
    return value
