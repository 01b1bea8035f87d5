"""A loaded model as the extension module steps it: all that happens once, or seldom, in a domain's life."""

import functools
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

from devsbridge import _faults, _ports, _randomness
from devsbridge._atomic import Atomic, AtomicEngine
from devsbridge._encoding import Encoded, decode, encode
from devsbridge._engine import Engine, Setup
from devsbridge._errors import ModelError
from devsbridge._executing import ExecutingEngine
from devsbridge._time import Grid, Tag
from devsbridge._time_text import in_seconds

if TYPE_CHECKING:
    from devsbridge._archive import Archive
    from devsbridge._objects import Converter

# Makes a context in which what the model prints is dropped.
Silence = Callable[[], AbstractContextManager[object]]


class Terms(NamedTuple):
    """The broker's `Setup` message. A port that the experiment lists is its name and its `ValueType`."""

    name: str
    path: str
    session: str
    model: str
    params: Mapping[str, Encoded]
    inputs: Iterable[tuple[str, int]]
    outputs: Iterable[tuple[str, int]]
    resolution: tuple[float, float] | None
    seed: int
    trace: bool
    linked: Iterable[str] | None
    lookahead: float | None = None
    wants_snapshots: bool = False
    has_restarts: bool = False

    def setup(self) -> Setup:
        return Setup(
            name=self.name,
            path=self.path,
            session=self.session,
            model=self.model,
            params={name: decode(self.params[name]) for name in sorted(self.params)},
            inputs={name: _ports.declared_type(wire_type) for name, wire_type in self.inputs},
            outputs={name: _ports.declared_type(wire_type) for name, wire_type in self.outputs},
            resolution=None if self.resolution is None else Grid(*self.resolution),
            seed=self.seed,
            trace=self.trace,
        )


class Hosted:
    """The extension module reads the public attributes once, and calls the public methods as `sdk/core` directs."""

    def __init__(
        self, model: object, setup: Setup, terms: Terms, codecs: Mapping[str, Any], silence: Silence = nullcontext
    ) -> None:
        self.model = model
        engine = self.engine = _engine(model, setup)
        self.simulator = engine.simulator if isinstance(engine, AtomicEngine) else None
        self.lookahead = in_seconds(engine.lookahead if terms.lookahead is None else terms.lookahead, "lookahead")
        self.preview = bool(engine.preview)
        self.inputs, self.outputs, self._codecs = _ports.bind(engine.inputs, engine.outputs, codecs)
        _ports.mark_linked(self.outputs, terms.linked)
        self.observations: list[tuple[str, str, Encoded, int]] = []
        self._setup, self._has_restarts = setup, terms.has_restarts
        self._silence, self._silenced = silence, ExitStack()
        self._has_started = self._has_warned = False
        self._start_failure: BaseException | None = None
        self._archive: Archive | None = None
        self.speculates = terms.wants_snapshots and self._takes_snapshots()
        # A preview would execute events that may never happen, or begin a step with no checkpoint before it.
        self.forbids_previews = self.speculates or isinstance(engine, ExecutingEngine)
        self.tick = tuple(engine.tick) if engine.tick else None

    def start(self) -> None:
        self._start_once()
        if self._start_failure:
            raise self._start_failure
        if self._has_restarts and self._archive is None:
            from devsbridge._archive import Archive

            self._archive = Archive(self.engine.anchors())

    def finish(self) -> None:
        self.engine.finish()

    def addressed(self, pair: tuple[str, Any]) -> tuple[int, Any]:
        """The index of an output's port, and its value."""
        return _ports.addressed(pair, {port.name: port for port in self.outputs}).index, pair[1]

    def observe(self, model: str, port: str, value: object, rank: int) -> None:
        try:
            encoded = encode(value, type(value), self._converter)
        except Exception:
            # The value never leaves its engine, and looking at a run must not make it fail.
            encoded = f"<{type(value).__name__}>"
        self.observations.append((model, port, encoded, rank))

    @functools.cached_property
    def _converter(self) -> "Converter":
        """For observations, which never name their classes."""
        from devsbridge._objects import Converter

        return Converter(self._codecs)

    def checkpoint(self) -> tuple[Any, _randomness.State]:
        try:
            return self.engine.snapshot(), _randomness.save()
        except Exception as error:
            advice = 'give the model its own `snapshot` and `restore`, or its domain `scheme = "conservative"`'
            raise ModelError(f"cannot take a snapshot any more: {_faults.summary(error)}; {advice}") from error

    def roll_back(self, checkpoint: tuple[Any, _randomness.State]) -> None:
        state, generators = checkpoint
        self.engine.restore(state)
        _randomness.restore(generators)

    def set_silent(self, is_silent: bool) -> None:
        if is_silent:
            self._silenced.enter_context(self._silence())
        else:
            self._silenced.close()

    def write_snapshot(self, max_bytes: int) -> bytes:
        """The state for a later incarnation. If this raises, that one is caught up from the start."""
        if self._archive is None:
            raise ModelError("a domain without `restarts` has no later incarnation")
        try:
            state = self._archive.write((self.engine.snapshot(), _randomness.save()))
            if len(state) > max_bytes:
                raise ModelError(f"its {len(state)} bytes are too many for a report")
        except Exception as error:
            if not self._has_warned:
                self._has_warned = True
                self._say(f"sends no snapshot, and would take longer to catch up: {_faults.summary(error)}")
            raise
        return state

    def restore_snapshot(self, state: bytes) -> None:
        try:
            self.roll_back(self._read_snapshot(state)[:2])
        except Exception as error:
            advice = "with `snapshot_interval = 0` it is caught up from the start"
            raise ModelError(f"cannot restore its snapshot: {_faults.summary(error)}; {advice}") from error

    def position_in_old_snapshot(self, state: bytes) -> tuple[float, Tag]:
        """The clock and the lookahead's promise, which release 0.1.0 put after the model's state in its pickle."""
        try:
            self.start()
            _, _, clock, quiet_until = self._read_snapshot(state)
            return float(clock), quiet_until
        except (Exception, SystemExit):
            # `start` or `restore_snapshot` meets the same error, and that one is reported.
            return 0.0, (0.0, 0)

    def _read_snapshot(self, state: bytes) -> Any:
        # Unpickling runs code, so a domain that has sent no snapshot must not read one.
        if self._archive is None:
            raise ModelError("the domain has no `restarts`")
        return self._archive.read(state)

    def _start_once(self) -> None:
        if not self._has_started:
            self._has_started = True
            try:
                self.engine.start(self._setup)
            except (Exception, SystemExit) as error:
                self._start_failure = error

    def _takes_snapshots(self) -> bool:
        """Starts the model early and tries a snapshot: it is often in starting that a model opens its files."""
        self._start_once()
        if self._start_failure:
            return False
        try:
            self.engine.restore(self.engine.snapshot())
        except Exception as error:
            self._say(f"takes no snapshots, and runs conservatively: {_faults.summary(error)}")
            return False
        return True

    def _say(self, notice: str) -> None:
        print(f"devsbridge: `{self._setup.name}` {notice}", file=sys.stderr)


def _engine(model: object, setup: Setup) -> Engine | AtomicEngine:
    if isinstance(model, Engine):
        return model
    if isinstance(model, Atomic):
        return AtomicEngine(model, setup)
    from devsbridge._objects import described

    problem = f"the model must be a devsbridge.Atomic or a devsbridge.Engine, not {described(model)}"
    raise ModelError(f"{problem}; does it need another engine?", invalid_field="model")
