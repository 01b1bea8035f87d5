"""The engine `fmi`."""

import dataclasses
import importlib.util
import sys
import weakref
from contextlib import ExitStack
from pathlib import Path

from devsbridge import Engine, ModelError, Setup, load_model, serve
from devsbridge_fmi._unpacking import scratch_folder, unpack

ABOUT = """
devsbridge-fmi runs an FMI 2 or FMI 3 co-simulation unit as a domain of an experiment:

    [domains.plant]
    engine = "fmi"
    model = "plant.fmu"
    params = { _step = 0.1, mass = 2.5 }   # the step, or "100ms"; parameters and start values
"""


def load(setup: Setup) -> Engine:
    """The unit is freed and its folder removed when the engine is dropped, or else as the process ends."""
    with ExitStack() as cleanup:
        engine = _load(setup, cleanup)
        weakref.finalize(engine, cleanup.pop_all().close)
    return engine


def _load(setup: Setup, cleanup: ExitStack) -> Engine:
    _require("fmpy", "fmpy==0.3.32")
    from devsbridge_fmi._engine import FmiEngine
    from devsbridge_fmi._unit import open_unit

    folder = cleanup.enter_context(scratch_folder())
    if setup.model.startswith("conformance:"):
        _require("pythonfmu", "pythonfmu==0.7.0")
        _require("pythonfmu3", "pythonfmu3==0.3.4")
        file, params = load_model(setup, conformance="devsbridge_fmi._conformance").build(folder)
        setup = dataclasses.replace(setup, model=str(file), params=params)
    unit = open_unit(unpack(Path(setup.model), folder / "unit"), setup.model, setup.name)
    cleanup.callback(unit.close)
    return FmiEngine(unit, setup)


def _require(module: str, package: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ModelError(f"`{module}` is not installed for {sys.executable}; run `pip install {package}`")


def main() -> int:
    return serve(load, about=ABOUT)


if __name__ == "__main__":
    sys.exit(main())
