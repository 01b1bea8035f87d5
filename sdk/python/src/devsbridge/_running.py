"""`Experiment.run`: prepares what only Python can, and has the extension module do the run."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from devsbridge import _given_models, _installation, _native
from devsbridge._errors import ModelError, SessionError
from devsbridge._experiment import Coupled, Domain, Experiment, Scheme
from devsbridge._experiment_data import experiment_data, value_data
from devsbridge._names import suggestion
from devsbridge._progress import Observer
from devsbridge._results import Result
from devsbridge._run_errors import InputError, RunError

# Runs in this process take turns, since each changes the working folder and seeds `random`.
_IN_PROCESS = threading.RLock()
# While one goes on: its thread, and the working folder that the other threads mean.
_displaced: tuple[int, str] | None = None


class Options(NamedTuple):
    out: str | os.PathLike[str] | None
    overwrite: bool
    in_process: bool
    progress: bool | None
    broker: str | None
    token: str | None
    workspace: str | None
    local_engines: bool


def run(experiment: Experiment, params: Mapping[str, Any], options: Options) -> Result:
    _check(options)
    models = _given_models.Models()
    data = experiment_data(experiment, models.add)
    overrides = [(name, _override(name, value)) for name, value in params.items()]
    here = _working_folder()
    data["folder"] = here / data["folder"]
    if not data["folder"].is_dir():
        raise InputError(f"the experiment's `folder` is {data['folder']}, and there is no such folder")
    engines = {name: domain.engine for name, domain in _domains(experiment, "")}
    _refuse_other_engines({name: engines[name] for name in models.domains})
    caller_engines = _in_this_interpreter(set(engines.values())) if options.in_process else set()
    settings: dict[str, Any] = {
        **options._asdict(),
        "installation": _installation.programs(),
        "out": None if options.out is None else here / options.out,
        "caller_engines": sorted(caller_engines),
    }
    with ExitStack() as stack:
        settings["environment"] = _installation.variables()
        if elsewhere := [name for name in models.domains if engines[name] not in caller_engines]:
            _refuse_workers(elsewhere[0], options)
            settings["environment"] |= stack.enter_context(models.in_a_file())
        if options.in_process:
            stack.enter_context(_taking_this_process(here))
            stack.enter_context(models.in_this_process())
        observer = stack.enter_context(Observer(experiment.name, options.progress))
        ending, exceptions = _native.run(experiment._draft or _native.Draft(), data, overrides, settings, observer)
    result = Result(ending.folder, ending if options.out is None else None) if ending.folder else None
    if result and ending.error is None:
        return result
    domain, time, microstep, traceback = ending.failure
    raise RunError(
        ending.error or "", domain=domain or None, time=time, microstep=microstep, traceback=traceback, result=result
    ) from _models_own(exceptions.get(domain))


def _working_folder() -> Path:
    """The working folder, as it would be without another thread's run in this process."""
    displaced = _displaced
    return Path(displaced[1]) if displaced and displaced[0] != threading.get_ident() else Path.cwd()


@contextmanager
def _taking_this_process(here: Path) -> Iterator[None]:
    global _displaced
    with _IN_PROCESS:
        if _displaced:
            raise InputError("a model that runs with `in_process=True` cannot start another such run")
        _displaced = (threading.get_ident(), str(here))
        try:
            yield
        finally:
            _displaced = None


def _check(options: Options) -> None:
    if options.overwrite and options.out is None:
        raise InputError("`overwrite` needs `out`")
    if options.broker is None:
        for name in ("token", "workspace", "local_engines"):
            if getattr(options, name):
                raise InputError(f"`{name}` needs `broker`")
    elif options.in_process:
        raise InputError("`in_process` needs the broker in this process too; leave out `broker`")


def _refuse_other_engines(engines: Mapping[str, str]) -> None:
    """`engines` is by domain, for the domains whose models are Python objects."""
    installed = _in_this_interpreter(set(engines.values()))
    for domain, engine in engines.items():
        if engine not in installed:
            problem = f"`{engine}` is not a Python engine that is installed for {sys.executable}"
            hint = suggestion(engine, sorted(_installed_engines()))
            raise InputError(f"the model of `{domain}` is a Python object, but {problem}; {hint}")


def _refuse_workers(domain: str, options: Options) -> None:
    if options.broker is not None and not options.local_engines:
        advice = 'give it as "file.py:Name", or run the engines on this machine with `local_engines=True`'
        raise InputError(f"the model of `{domain}` is a Python object, which no worker takes; {advice}")


def _override(name: str, value: Any) -> object:
    if not isinstance(name, str):
        raise TypeError(f'a key of `params` is "DOMAIN.PARAMETER" or a key such as "until", not {name!r}')
    if "." not in name and isinstance(value, timedelta):
        value = value.total_seconds()
    elif "." not in name and isinstance(value, Scheme):
        value = value.value
    return value_data(value, f"`{name}`")


def _domains(model: Coupled, prefix: str) -> Iterator[tuple[str, Domain]]:
    """Each domain with its full name, also those that are bound in a CD++ model."""
    for name, part in model.domains.items():
        if isinstance(part, Coupled):
            yield from _domains(part, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", part
            yield from ((f"{prefix}{name}.{key}", bound) for key, bound in part.bind.items())


def _in_this_interpreter(engines: set[str]) -> set[str]:
    return engines if engines <= {"python"} else engines & _installed_engines()


def _installed_engines() -> set[str]:
    # It takes longer to import than a small run does.
    from importlib.metadata import entry_points

    return {"python", *entry_points(group="devsbridge.engines").names}


def _models_own(error: BaseException | None) -> BaseException | None:
    """The SDK wraps a model's exception in a SessionError, and an adapter may have wrapped it in a ModelError."""
    if isinstance(error, SessionError):
        error = error.__cause__
    return error.__cause__ if isinstance(error, ModelError) and error.__cause__ else error
