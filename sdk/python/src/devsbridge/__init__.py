"""Write DEVS models, wrap simulation engines, join sessions and drive a devsbridge broker.

A name is imported at its first use, so a domain does not wait for gRPC or for anything else that it does not need.
"""

import sys

# Type checkers take a variable of this name for true. Importing it from `typing` would slow the command's start.
TYPE_CHECKING = False

if TYPE_CHECKING:
    from devsbridge._atomic import Atomic
    from devsbridge._client import Client, Lag, Session, Status
    from devsbridge._codec import Codec
    from devsbridge._cycles import Cycle, Cycles, attach
    from devsbridge._debugging import Breakpoint, DomainStatus, Hint, Pause
    from devsbridge._ending import end_run
    from devsbridge._engine import Bag, Engine, Setup, Step
    from devsbridge._errors import BrokerError, Error, ModelError, SessionError, SessionState
    from devsbridge._executing import ExecutingEngine
    from devsbridge._experiment import Coupled, Domain, Experiment, InputEvent, RealTime, Scheme
    from devsbridge._failure import Failure
    from devsbridge._join import join
    from devsbridge._loader import load_model
    from devsbridge._loading import load
    from devsbridge._ports import Json
    from devsbridge._program import serve
    from devsbridge._results import Event, Result, read_dataframe
    from devsbridge._run_errors import InputError, RunError
    from devsbridge._state import StateCopy
    from devsbridge._time import Grid

__version__ = "0.1.0"

__all__ = [
    "Atomic",
    "Bag",
    "Breakpoint",
    "BrokerError",
    "Client",
    "Codec",
    "Coupled",
    "Cycle",
    "Cycles",
    "Domain",
    "DomainStatus",
    "Engine",
    "Error",
    "Event",
    "ExecutingEngine",
    "Experiment",
    "Failure",
    "Grid",
    "Hint",
    "InputError",
    "InputEvent",
    "Json",
    "Lag",
    "ModelError",
    "Pause",
    "RealTime",
    "Result",
    "RunError",
    "Scheme",
    "Session",
    "SessionError",
    "SessionState",
    "Setup",
    "StateCopy",
    "Status",
    "Step",
    "attach",
    "end_run",
    "join",
    "load",
    "load_model",
    "read_dataframe",
    "serve",
]

_NAMES_BY_MODULE = {
    "_atomic": ["Atomic"],
    "_client": ["Client", "Lag", "Session", "Status"],
    "_codec": ["Codec"],
    "_cycles": ["Cycle", "Cycles", "attach"],
    "_debugging": ["Breakpoint", "DomainStatus", "Hint", "Pause"],
    "_ending": ["end_run"],
    "_engine": ["Bag", "Engine", "Setup", "Step"],
    "_errors": ["BrokerError", "Error", "ModelError", "SessionError", "SessionState"],
    "_executing": ["ExecutingEngine"],
    "_experiment": ["Coupled", "Domain", "Experiment", "InputEvent", "RealTime", "Scheme"],
    "_failure": ["Failure"],
    "_join": ["join"],
    "_loader": ["load_model"],
    "_loading": ["load"],
    "_ports": ["Json"],
    "_program": ["serve"],
    "_results": ["Event", "Result", "read_dataframe"],
    "_run_errors": ["InputError", "RunError"],
    "_state": ["StateCopy"],
    "_time": ["Grid"],
}


def _import(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            __import__(f"{__name__}.{module}")
            value = globals()[name] = getattr(sys.modules[f"{__name__}.{module}"], name)
            return value
    if name == "v1":
        # Programs have used these stubs after `import devsbridge` alone, when the client had imported them.
        _import("Client")
        _import("attach")
        return sys.modules[f"{__name__}.v1"]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# A type checker that saw this would take any misspelt name for valid.
if not TYPE_CHECKING:
    __getattr__ = _import
