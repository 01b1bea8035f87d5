"""Runs xDEVS models, unchanged, as domains of a devsbridge simulation."""

import importlib.util

from devsbridge_xdevs._startup import import_simulators

if importlib.util.find_spec("xdevs") is None:
    raise ModuleNotFoundError("xDEVS is not installed; run `pip install xdevs==3.0.0`", name="xdevs")
import_simulators()

from devsbridge_xdevs._engine import XdevsEngine  # noqa: E402

__all__ = ["XdevsEngine"]
