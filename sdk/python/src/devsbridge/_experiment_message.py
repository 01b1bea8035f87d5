"""An `Experiment` as the protocol's message, for the client."""

from collections.abc import Callable
from typing import NoReturn

from devsbridge import _values
from devsbridge._experiment import Experiment, InputEvent
from devsbridge._experiment_data import experiment_data
from devsbridge._native import Draft
from devsbridge._objects import ConversionError
from devsbridge._run_errors import InputError
from devsbridge._time_text import in_seconds
from devsbridge.v1 import session_pb2


def experiment_message(experiment: Experiment) -> session_pb2.Experiment:
    """The CD++ models of an experiment that has a folder are loaded and split here, as `devsbridge run` does."""
    data = experiment_data(experiment, _refuse_object)
    encoded = (experiment._draft or Draft()).encode(data, experiment.folder is not None)
    return session_pb2.Experiment.FromString(encoded)


def _refuse_object(domain: str, _: Callable[..., object]) -> NoReturn:
    raise InputError(f'a standing broker takes no Python object as a model; give `{domain}` a "file.py:Name"')


def event_message(event: InputEvent) -> session_pb2.InputEvent:
    try:
        value = _values.message(event.value)
    except ConversionError as error:
        raise InputError(f"cannot send the value for port `{event.port}`: {error}") from None
    time = in_seconds(event.time, "time")
    return session_pb2.InputEvent(time=time, microstep=event.microstep, port=event.port, value=value)
