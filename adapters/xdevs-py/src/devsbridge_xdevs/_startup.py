"""Imports xDEVS's simulators without the XML-RPC server, which would take nearly half of a domain's start."""

import importlib
import sys
from types import ModuleType
from typing import Any

_SERVER_MODULE = "xmlrpc.server"


def import_simulators() -> None:
    """Only `Coordinator.serve` uses the server. It gets a function that imports the real one when it is called."""
    if _SERVER_MODULE in sys.modules:
        return
    stand_in = sys.modules[_SERVER_MODULE] = ModuleType(_SERVER_MODULE)
    vars(stand_in)["SimpleXMLRPCServer"] = _make_server
    try:
        importlib.import_module("xdevs.sim")
    finally:
        del sys.modules[_SERVER_MODULE]


def _make_server(*arguments: Any, **keywords: Any) -> Any:
    return importlib.import_module(_SERVER_MODULE).SimpleXMLRPCServer(*arguments, **keywords)
