"""What a domain that the launcher starts has beyond one that joins: a seed, the experiment's codecs and a log."""

import dataclasses
import inspect
import os
import random
import sys
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from devsbridge import _debugger, _faults
from devsbridge._atomic import Atomic
from devsbridge._codec import Codec
from devsbridge._engine import Engine, Setup
from devsbridge._errors import Error, ModelError, SessionError
from devsbridge._hosting import Hosted, Silence, Terms
from devsbridge._loader import find
from devsbridge._ports import CODECS_PARAM

Load = Callable[[Setup], Atomic | Engine]


def host(load: Load, silence: Silence, terms: Terms) -> Hosted:
    """Loads the model, with `random` seeded from the experiment's seed and the domain's name."""
    setup = terms.setup()
    random.seed(f"{setup.seed}/{setup.path}")
    params = dict(setup.params)
    references = params.pop(CODECS_PARAM, {})
    model = load(dataclasses.replace(setup, params=params))
    return Hosted(model, setup, terms, _codecs(references), silence)


def report(error: BaseException) -> None:
    """Says on standard error why the domain's part has not ended well."""
    if isinstance(error, SessionError):
        if error.__cause__ and not _debugger.examine_replayed_error(error):
            print(_faults.model_traceback(error.__cause__), end="", file=sys.stderr)
        # A replay gives its own verdict.
        if error.reason != _debugger.REPLAY_ENDS:
            print(f"devsbridge: {error}", file=sys.stderr)
    else:
        print(f"{_faults.model_traceback(error)}devsbridge: {problem(error)}", file=sys.stderr)


def problem(error: BaseException) -> str:
    """A model's own exception ends a domain's part only if it comes from `finish`."""
    return str(error) if isinstance(error, Error) else f"the model failed after the run: {_faults.summary(error)}"


@contextmanager
def silence_descriptors() -> Iterator[None]:
    """Drops the process's output. It goes by descriptor, since log handlers and C libraries bypass `sys.stdout`."""
    _flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    nowhere = os.open(os.devnull, os.O_WRONLY)
    try:
        for descriptor in saved:
            os.dup2(nowhere, descriptor)
        yield
    finally:
        _flush()
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)
        os.close(nowhere)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()


def _codecs(references: object) -> dict[str, Any]:
    field = f"params.{CODECS_PARAM}"
    if not isinstance(references, dict) or not all(isinstance(value, str) for value in references.values()):
        raise ModelError(f'`{CODECS_PARAM}` must be a table such as {{ Job = "file.py:Name" }}', invalid_field=field)
    codecs: dict[str, Any] = {}
    for name, reference in references.items():
        found = find(reference, field)
        if hasattr(found, "encode") and hasattr(found, "decode"):
            codec: Any = found() if inspect.isclass(found) else found
            codecs[name] = Codec(codec.encode, codec.decode)
        elif inspect.isclass(found) or typing.get_origin(found):
            codecs[name] = found
        else:
            raise ModelError(f"`{reference}` is not a type, and has no `encode` and `decode`", invalid_field=field)
    return codecs
