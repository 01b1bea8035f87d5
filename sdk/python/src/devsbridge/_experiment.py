"""Experiments as Python objects, shaped like the experiment file."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

from devsbridge._time_text import Time

if TYPE_CHECKING:
    from devsbridge._native import Draft
    from devsbridge._results import Result


class Scheme(Enum):
    """How a domain is kept in step with the others. Where one is asked for, its name, such as "risk-free", does too."""

    CONSERVATIVE = "conservative"
    LOCKSTEP = "lockstep"
    RISK_FREE = "risk-free"
    OPTIMISTIC = "optimistic"


@dataclass
class Domain:
    """One model in one engine. With no engine and no command, it is a program that joins by itself."""

    engine: str = ""
    model: str | Callable[..., object] = ""
    """In the engine's terms, such as "file.py:Name". For `Experiment.run`, also the class or function itself."""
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
    process: str = ""
    """Domains of the Python engines that give the same name share one process."""
    command: Sequence[str | os.PathLike[str]] | None = None
    """A program and its arguments, in place of an engine. For local runs only."""
    bind: Mapping[str, "Domain"] = field(default_factory=dict)
    """For a CD++ model: by type or component, the domain that runs what is not built in."""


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
    name: str = "experiment"
    """Names the session of a run."""
    folder: str | os.PathLike[str] | None = None
    """What its paths are relative to, and where its domains run. None is the working folder."""
    files: Sequence[str] | None = None
    """The files and folders that `run` uploads to a standing broker. None is the whole folder."""
    _draft: "Draft | None" = field(default=None, repr=False, compare=False)
    """From `load`: the kind of the file, and the line of each field."""

    def run(
        self,
        params: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        until: Time | None = None,
        scheme: Scheme | str | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        in_process: bool = False,
        progress: bool | None = None,
        broker: str | None = None,
        token: str | None = None,
        workspace: str | None = None,
        local_engines: bool = False,
    ) -> "Result":
        """Runs the experiment to its end. The experiment itself stays as it is.

        `params` has values by "DOMAIN.PARAMETER", or by a key at the top of an experiment file. Without `out`, the
        results are in a temporary folder. `in_process` runs the domains of the Python engines on the calling thread.
        `progress` is by default shown for a long run, in a terminal or a notebook. The last four are for a standing
        broker, as in `devsbridge run`.

        Raises `InputError` if nothing could be simulated, and `RunError` if the run fails. An interrupt stops the run
        before it is raised.
        """
        from devsbridge import _running

        given: dict[str, Any] = {"seed": seed, "until": until, "scheme": scheme}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & (params or {}):
            raise TypeError(f"`{name}` is given both as an argument and in `params`")
        options = _running.Options(out, overwrite, in_process, progress, broker, token, workspace, local_engines)
        return _running.run(replace(self, **given), params or {}, options)
