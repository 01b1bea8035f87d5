"""One instance of a co-simulation unit, with the differences between FMI 2 and FMI 3 hidden."""

import ctypes
import sys
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException
from fmpy.model_description import ModelDescription, read_model_description

from devsbridge import ModelError
from devsbridge_fmi._unpacking import DESCRIPTION
from devsbridge_fmi._variables import Variable

_STATUSES = ("ok", "warning", "discard", "error", "fatal")
_LINES_QUOTED = 10

# For each unit that allows only one instance in a process, by its GUID: the domain that has the instance.
_sole_instances: dict[str | None, str] = {}


def open_unit(folder: Path, file: str, name: str) -> "Unit":
    """Instantiates the unit that `file` has been unpacked to `folder` from."""
    try:
        # Many exporters stray from the schema in ways that do not matter here.
        description = read_model_description(folder, validate=False)
        version = int(str(description.fmiVersion).partition(".")[0])
        # A clocked variable has a value only in event mode, which is not used.
        unclocked = [item for item in description.modelVariables if item.type != "Clock" and not item.clocks]
        variables = [Variable(item, version) for item in unclocked]
    except Exception as error:
        raise ModelError(f"cannot read the {DESCRIPTION} of `{file}`: {error}", invalid_field="model") from None
    if version == 1:
        problem = "is an FMI 1 unit; export it for FMI 2 or FMI 3"
    elif description.coSimulation is None:
        purpose = "scheduled execution" if description.scheduledExecution else "model exchange"
        problem = f"is a unit for {purpose} only; export it for co-simulation, with its own solver"
    else:
        kind = _Unit2 if version == 2 else _Unit3
        library = Path("binaries", kind.platform, f"{description.coSimulation.modelIdentifier}{kind.extension}")
        if len(library.parts) == 3 and (folder / library).is_file():
            return kind(description, variables, folder, name)
        others = ", ".join(sorted({path.parent.name for path in folder.glob("binaries/*/*")}))
        problem = f"has no {library}, the binary for this machine; it has binaries for {others or 'no platform'}"
    raise ModelError(f"`{file}` {problem}", invalid_field="model")


class _State:
    """A state in the unit's own memory, which is freed when this is."""

    def __init__(self, handle: ctypes.c_void_p) -> None:
        self.handle = handle


class Unit(ABC):
    """A call that fails raises `ModelError`, with what the unit logged during it."""

    platform: str
    extension: str = fmpy.sharedLibraryExtension

    def __init__(self, description: ModelDescription, variables: list[Variable], folder: Path, name: str) -> None:
        abilities: Any = description.coSimulation
        self.variables = {variable.name: variable for variable in variables}
        self.takes_any_step = bool(abilities.canHandleVariableCommunicationStepSize)
        self.has_states = bool(abilities.canGetAndSetFMUstate)
        self._serialises = bool(abilities.canSerializeFMUstate)
        self.suggested_step = description.defaultExperiment and description.defaultExperiment.stepSize
        self.suggested_tolerance = description.defaultExperiment and description.defaultExperiment.tolerance
        self._logged: deque[str] = deque(maxlen=_LINES_QUOTED)
        # After a fatal status, or once freed, a unit may not be called at all.
        self._is_usable = True
        self._sole_guid = description.guid if abilities.canBeInstantiatedOnlyOncePerProcess else None
        if self._sole_guid in _sole_instances:
            problem = f"the unit allows one instance in a process, and the domain `{_sole_instances[self._sole_guid]}`"
            raise ModelError(f"{problem} has that; give each a process of its own", invalid_field="model")
        identity = {"guid": description.guid, "modelIdentifier": abilities.modelIdentifier, "instanceName": name}
        try:
            self._fmu = self._instantiate(unzipDirectory=str(folder), **identity)
        except Exception as error:
            raise ModelError(f"cannot load the unit: {error}{self._quoted_log()}", invalid_field="model") from None
        if self._sole_guid:
            _sole_instances[self._sole_guid] = name

    @abstractmethod
    def enter_initialisation(self, tolerance: float | None) -> None: ...

    def exit_initialisation(self) -> None:
        self._call(self._fmu.exitInitializationMode)

    @abstractmethod
    def step(self, time: float, size: float) -> bool:
        """Steps on from `time`, and says whether the unit wants to go on."""

    def get(self, variable: Variable) -> Any:
        read = getattr(self._fmu, f"get{variable.kind}")
        if variable.length is not None:
            return self._call(read, [variable.reference], variable.length)
        [value] = self._call(read, [variable.reference])
        # FMI 2 has integers for Booleans, and FMPy leaves its strings encoded.
        if variable.scalar is str and isinstance(value, bytes):
            return value.decode()
        return bool(value) if variable.scalar is bool else value

    def set(self, variable: Variable, scalars: list[Any]) -> None:
        self._call(getattr(self._fmu, f"set{variable.kind}"), [variable.reference], scalars)

    def save(self) -> bytes | _State:
        """Bytes where the unit can give them, since they can also go to another process."""
        state = _State(self._call(self._fmu.getFMUState))
        weakref.finalize(state, self._free, state.handle)
        return bytes(self._call(self._fmu.serializeFMUState, state.handle)) if self._serialises else state

    def restore(self, saved: bytes | _State) -> None:
        if isinstance(saved, bytes):
            saved = _State(self._call(self._fmu.deserializeFMUState, saved))
            weakref.finalize(saved, self._free, saved.handle)
        self._call(self._fmu.setFMUState, saved.handle)

    def terminate(self) -> None:
        self._call(self._fmu.terminate)

    def close(self) -> None:
        """The library stays loaded: some units crash the process when theirs is unloaded."""
        _sole_instances.pop(self._sole_guid, None)
        if self._is_usable:
            self._is_usable = False
            self._free_instance()
        # A pythonfmu unit calls this at the process's exit, on memory that is freed by then, and now and then aborts.
        # After an earlier call, that one does nothing. The function leaves alone an interpreter that it did not start.
        if finalise := getattr(self._fmu.dll, "finalizePythonInterpreter", None):
            finalise()

    @abstractmethod
    def _instantiate(self, **identity: object) -> Any: ...

    @abstractmethod
    def _free_instance(self) -> None: ...

    def _free(self, handle: ctypes.c_void_p) -> None:
        if self._is_usable:
            self._fmu.freeFMUState(handle)

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        if not self._is_usable:
            raise ModelError(f"the unit cannot go on after a fatal error{self._quoted_log()}")
        self._logged.clear()
        try:
            return function(*arguments)
        except FMICallException as error:
            self._is_usable = error.status < fmi2.fmi2Fatal
            problem = f"{error.function} gave the status `{_status(error.status)}`{self._quoted_log()}"
            # The fault is in the unit, so the frames that led to it would only mislead.
            raise ModelError(problem) from error.with_traceback(None)

    def _log(self, status: int, message: bytes | None) -> None:
        """Logging is on in full, or some units would not say why they fail. Others then trace every call, as `ok`."""
        text = (message or b"").decode(errors="backslashreplace").strip()
        self._logged.append(text)
        if status != fmi2.fmi2OK:
            print(f"[{_status(status)}] {text}", file=sys.stderr)

    def _quoted_log(self) -> str:
        return f"; the unit logged: {' | '.join(self._logged)}" if self._logged else "; the unit logged nothing"


class _Unit2(Unit):
    platform = fmpy.platform

    def enter_initialisation(self, tolerance: float | None) -> None:
        self._call(self._fmu.setupExperiment, tolerance)
        self._call(self._fmu.enterInitializationMode)

    def step(self, time: float, size: float) -> bool:
        return bool(self._call(self._step, time, size))

    def _step(self, time: float, size: float) -> bool:
        try:
            self._fmu.doStep(time, size, not self.has_states)
        except FMICallException as error:
            # A unit asks to stop by discarding a step. Not every unit can say whether that is what it meant.
            logged = list(self._logged)
            with suppress(FMICallException):
                if error.status == fmi2.fmi2Discard and self._fmu.getBooleanStatus(fmi2.fmi2Terminated):
                    return False
            self._logged = deque(logged, maxlen=_LINES_QUOTED)
            raise
        return True

    def _instantiate(self, **identity: object) -> Any:
        callbacks = fmi2.fmi2CallbackFunctions()
        # The structure loses its own hold on this when the proxy takes its place.
        self._logger = fmi2.fmi2CallbackLoggerTYPE(lambda _env, _name, status, _category, text: self._log(status, text))
        callbacks.logger = self._logger
        callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
        callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
        # The proxy fills in a message's printf arguments. FMPy has none for some platforms.
        if proxy := getattr(fmi2, "addLoggerProxy", None):
            proxy(ctypes.byref(callbacks))
        fmu = fmi2.FMU2Slave(**identity)
        fmu.instantiate(loggingOn=True, callbacks=callbacks)
        return fmu

    def _free_instance(self) -> None:
        self._fmu.fmi2FreeInstance(self._fmu.component)


class _Unit3(Unit):
    platform = fmpy.platform_tuple

    def enter_initialisation(self, tolerance: float | None) -> None:
        self._call(self._fmu.enterInitializationMode, tolerance)

    def step(self, time: float, size: float) -> bool:
        _, wants_to_stop, _, _ = self._call(self._fmu.doStep, time, size, not self.has_states)
        return not wants_to_stop

    def _instantiate(self, **identity: object) -> Any:
        fmu = fmi3.FMU3Slave(**identity)
        fmu.instantiate(loggingOn=True, logMessage=lambda _env, status, _category, text: self._log(status, text))
        return fmu

    def _free_instance(self) -> None:
        self._fmu.fmi3FreeInstance(self._fmu.component)


def _status(status: int) -> str:
    return _STATUSES[status] if 0 <= status < len(_STATUSES) else str(status)
