"""Turns what a model raised into the error that the broker shows."""

import os

from devsbridge import _scope
from devsbridge._errors import ModelError

_SDK = os.path.join(os.path.dirname(__file__), "_")
_MOST_FRAMES = 50
_MOST_CHARACTERS = 20_000


def describe(error: BaseException) -> tuple[str, str, str]:
    """The model's own words, a traceback of the model's own frames, and the experiment's field that is at fault."""
    invalid_field = error.invalid_field if isinstance(error, ModelError) else ""
    return _wire_text(summary(error)), _wire_text(model_traceback(error)), _wire_text(invalid_field)


def summary(error: BaseException) -> str:
    """One line on an error, such as "ZeroDivisionError: division by zero"."""
    if isinstance(error, ModelError):
        return str(error)
    if isinstance(error, SystemExit):
        return f"the model called sys.exit({'' if error.code is None else repr(error.code)})"
    if is_debugger_quit(error):
        return f"the model entered the debugger, which was quit or had no terminal; {replay_advice()}"
    try:
        text = str(error)
    except Exception:
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def is_debugger_quit(error: BaseException) -> bool:
    return (type(error).__module__, type(error).__name__) == ("bdb", "BdbQuit")


def replay_advice() -> str:
    domain = _scope.current.name or "DOMAIN"
    return f"to debug it, run `devsbridge replay DIR {domain}` on a terminal, with this run's results as DIR"


def undecodable(port: str, error: Exception) -> str:
    """One line on an input that its port could not read."""
    from devsbridge._objects import ConversionError

    reason = error if isinstance(error, ConversionError) else summary(error)
    return f"cannot decode the value on port `{port}`: {reason}"


def model_traceback(error: BaseException) -> str:
    """The traceback without the frames of this package and of the import system; empty if no others are left."""
    import traceback  # Only a failing run needs it.

    if isinstance(error, ModelError) and error.__cause__:
        error = error.__cause__
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not _is_machinery(frame.filename)]
    if not frames and not isinstance(error, SyntaxError):
        return ""
    report.stack[:] = frames[-_MOST_FRAMES:]
    return "".join(report.format())


def _is_machinery(file: str) -> bool:
    return file.startswith((_SDK, "<frozen importlib")) or os.path.basename(os.path.dirname(file)) == "importlib"


def _wire_text(text: str) -> str:
    if len(text) > _MOST_CHARACTERS:
        text = f"{text[: _MOST_CHARACTERS // 2]} … {text[-_MOST_CHARACTERS // 2 :]}"
    return text.encode(errors="backslashreplace").decode()
