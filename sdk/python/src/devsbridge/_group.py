"""Keeps apart the domains that share a thread, so that each gives the results that it would give alone.

Each has a `PrivateState`, which the extension module swaps in for its turns: its random generators, its log, its
modules and so on. What cannot be kept apart is looked for, and named in a warning.
"""

import contextvars
import functools
import logging
import os
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from devsbridge import _generators, _logs, _scope, _served, _siblings
from devsbridge._class_caches import forget_classes
from devsbridge._errors import ModelError, SessionError
from devsbridge._hosting import Hosted, Terms
from devsbridge._names import suggestion
from devsbridge._native import PrivateState
from devsbridge._own_modules import OwnModules
from devsbridge._sharing import SharedState

_ENTRY_POINTS = "devsbridge.engines"
_MOST_NAMED = 5
# The launcher shows the user the lines of a log that start with this.
_FOR_THE_LAUNCHER = "devsbridge: warning: "

# Two groups on two threads would swap the same state at once, so the second waits.
_ONE_AT_A_TIME = threading.RLock()


class Group:
    """The extension module calls `open`, then `add` for each domain, and `close` whatever happens."""

    def __init__(self, max_log_bytes: int, max_log_text: str, folder: os.PathLike[str] | None, owns_process: bool):
        self.owns_process = owns_process
        self.shared_state = SharedState()
        self._limit = _logs.Limit(max_log_bytes, max_log_text)
        self._folder = folder
        self._members: list[Member] = []
        self._warnings: dict[str, list[Member]] = {}
        self._undo = ExitStack()
        self._numpy_bit_generator: object = None

    def open(self) -> None:
        undo = self._undo
        undo.enter_context(_ONE_AT_A_TIME)
        self._thread = threading.get_ident()
        self.outside = _logs.Outside()
        _logs.route_handlers(self.outside, undo)
        self.path = list(map(os.path.abspath, sys.path))
        self.shared_modules = set(sys.modules)
        undo.callback(forget_classes)
        undo.enter_context(_siblings.restoring_imports())
        undo.callback(sys.setrecursionlimit, sys.getrecursionlimit())
        if self._folder is not None:
            undo.callback(os.chdir, os.getcwd())
            os.chdir(self._folder)
        for name in ("chdir", "fchdir"):
            self._intercept(name, lambda member, *_: member.keep_folder())
        for name in ("putenv", "unsetenv"):
            self._intercept(name, lambda member, variable, *_: member.keep_variable(os.fsdecode(variable)))

    def add(self, name: str, load: _served.Load | str, log: os.PathLike[str]) -> "Member":
        member = Member(self, name, load, _logs.Log(os.path.abspath(log), self._limit, self.outside))
        self._members.append(member)
        return member

    def notice_imports(self) -> None:
        """Is called while no domain's state is in place, before the first turn and after the caller has imported."""
        self.shared_modules.update(sys.modules)
        self.notice_numpy()

    def notice_numpy(self) -> None:
        """numpy is not a dependency, and a model that draws from it has imported it."""
        if self._numpy_bit_generator is None and "numpy.random" in sys.modules:
            self._numpy_bit_generator = _generators.numpy_bit_generator()
            _generators.add_numpy([member.state for member in self._members])

    def warn(self, problem: str, members: "list[Member] | None" = None) -> None:
        """Notes a warning about some domains, by default all. It is given at the end."""
        self._warnings.setdefault(problem, members or self._members)

    def warn_of_sharing(self, problem: str) -> None:
        if len(self._members) > 1:
            self.warn(problem)

    def close(self) -> None:
        with self._undo:
            self._check_shared_state()
            for member in self._members:
                member.log.flush()
                member.state.clear()
        prefix = _FOR_THE_LAUNCHER if self.owns_process else "devsbridge: "
        for problem, members in self._warnings.items():
            text = f"{problem}; the results may differ from those of separate processes"
            for member in members:
                member.log.append_warning(prefix + text)
            if not self.owns_process:
                warnings.warn(text, RuntimeWarning, stacklevel=_callers_level())

    def _check_shared_state(self) -> None:
        for variable, names in self.shared_state.changes():
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            listed = ", ".join(f"`{name}`" for name in names[:_MOST_NAMED]) + more
            members = [member for member in self._members if member.name in names]
            self.warn(f"the domains {listed} share `{variable}`, which has changed during the run", members)
        original = self._numpy_bit_generator
        if original is not None and _generators.numpy_bit_generator() is not original:
            self.warn_of_sharing("a model has replaced numpy's global bit generator, and the domains share the new one")
            sys.modules["numpy.random"].set_bit_generator(original)

    def _intercept(self, name: str, before: Callable[..., None]) -> None:
        """Calls `before` ahead of a function of `os`, if a domain is the caller."""
        function = getattr(os, name, None)
        if function is None:
            return

        @functools.wraps(function)
        def intercepted(*arguments: Any, **keywords: Any) -> Any:
            if _scope.current in self._members and threading.get_ident() == self._thread:
                before(_scope.current, *arguments)
            return function(*arguments, **keywords)

        setattr(os, name, intercepted)
        self._undo.callback(setattr, os, name, function)


class Member(_scope.Scope):
    """One domain of a group. All its methods but the constructor are called with its state in place."""

    log: _logs.Log

    def __init__(self, group: Group, name: str, load: _served.Load | str, log: _logs.Log) -> None:
        super().__init__()
        self._group, self._name, self._load, self.log = group, name, load, log
        self.library_folders = set(group.path)
        # The context holds the precision of `decimal` and numpy's error handling, among other things.
        self.context = contextvars.Context()
        state = self.state = PrivateState()
        self._modules = OwnModules(self, state, group.shared_modules, group.warn_of_sharing)
        self._has_own_folder = False
        self._own_variables: set[str] = set()
        state.add_entry(vars(_scope), "current", self)
        state.add_entry(vars(sys), "path", group.path.copy())
        for stream, router in _logs.ROUTERS.items():
            state.add_entry(vars(sys), stream, router)
        state.add_entry(vars(warnings), "filters", list(warnings.filters))
        _add_logging(state)
        _generators.add_python(state)

    @property
    def name(self) -> str:
        return self._name

    def host(self, terms: Terms) -> Hosted:
        try:
            load = _engine(self._load) if isinstance(self._load, str) else self._load
            hosted = _served.host(load, self._silence, terms)
        finally:
            self.claim_imports()
        self._watch(hosted.model)
        return hosted

    def claim_imports(self) -> None:
        self._modules.claim()
        self._group.notice_numpy()

    def end(self, error: BaseException | None) -> None:
        if error is not None:
            _served.report(error)
        self.log.flush()
        if self._group.owns_process and error is not None and not isinstance(error, SessionError):
            # The launcher quotes the process's last lines, which would not say whose fault this is.
            print(f"devsbridge: domain `{self.name}`: {_served.problem(error)}", file=sys.__stderr__)

    def before_folder(self, folder: str) -> None:
        self._modules.add_folder(folder)

    def before_package(self, package: str) -> None:
        self._modules.add_package(package)

    def before_call(self, factory: object) -> None:
        self.claim_imports()
        self._watch(factory)

    def import_library(self, name: str, do_import: Callable[[], Any]) -> Any:
        """Only the first domain to import a library runs its code, where alone each would."""
        before = random.getstate()
        module = do_import()
        if random.getstate() != before:
            self.claim_imports()
            if name not in self._modules.names:
                self._group.warn_of_sharing(f"importing `{name}` uses `random`, and only one domain imports it")
        return module

    def keep_folder(self) -> None:
        """The model is about to change the working folder."""
        if not self._has_own_folder:
            self._has_own_folder = True
            self.state.add_function(_swapper(os.getcwd, os.chdir))

    def keep_variable(self, name: str) -> None:
        """The model is about to change a variable of the environment."""
        if name not in self._own_variables:
            self._own_variables.add(name)
            self.state.add_function(_swapper(lambda: os.environ.get(name), functools.partial(_set_variable, name)))

    def _watch(self, root: object) -> None:
        makes_sets = self._group.shared_state.watch(self.name, root, self._modules.names)
        # The launcher gives every process the user's PYTHONHASHSEED, or else 0.
        if makes_sets and sys.flags.hash_randomization and not os.environ.get("PYTHONHASHSEED", "").isdigit():
            advice = "sort such a set, or start Python with PYTHONHASHSEED=0"
            self._group.warn(f"a model uses sets, and one of strings has another order in this process ({advice})")

    @contextmanager
    def _silence(self) -> Iterator[None]:
        with ExitStack() as silences:
            silences.enter_context(self.log.silence())
            if self._group.owns_process:
                silences.enter_context(_served.silence_descriptors())
            yield


def _add_logging(state: PrivateState) -> None:
    """A root logger as a new process has it, so that one model's `basicConfig` is not another's."""
    root, manager = vars(logging.root), vars(logging.root.manager)
    state.add_entry(root, "handlers", [])
    state.add_entry(root, "level", logging.WARNING)
    state.add_entry(root, "_cache", {})
    state.add_entry(manager, "loggerDict", manager["loggerDict"].copy())
    state.add_entry(manager, "_disable", logging.NOTSET)


def _swapper(read: Callable[[], Any], write: Callable[[Any], None]) -> Callable[[], None]:
    """A function that exchanges a setting for the one that it holds, which at first is the present one."""
    held = read()

    def swap() -> None:
        nonlocal held
        present = read()
        if present != held:
            write(held)
        held = present

    return swap


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


@functools.cache
def _engine(name: str) -> _served.Load:
    """The `load` of an installed engine."""
    if name == "python":
        # Reading the entry points takes longer than all the rest of a domain's start.
        from devsbridge.__main__ import load

        return load
    from importlib.metadata import entry_points

    declared = entry_points(group=_ENTRY_POINTS)
    if name not in declared.names:
        problem = f"no package for {sys.executable} lets the engine `{name}` share a process"
        raise ModelError(f"{problem}; {suggestion(name, sorted({'python', *declared.names}))}", invalid_field="engine")
    found: _served.Load = declared[name].load()
    return found


def _callers_level() -> int:
    """The `stacklevel`, for the function that calls this, of the first frame outside this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    return level
