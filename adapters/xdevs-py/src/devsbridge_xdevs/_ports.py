"""Works out the types of an xDEVS model's outer ports."""

import functools
import operator
from typing import Any

from xdevs.models import Component, Coupled, Port


def port_types(ports: list[Port[Any]]) -> dict[str, Any]:
    """The type of each port by name. An untyped one takes the type of the inner ports coupled to it, if they agree."""
    return {port.name: _type(port) for port in ports}


def _type(port: Port[Any]) -> Any:
    declared: Any = port.p_type
    if isinstance(declared, tuple):
        # xDEVS hands the type to isinstance, which takes a tuple for a choice.
        return functools.reduce(operator.or_, declared)
    if declared is not None:
        return declared
    inner = {_type(other) for other in _coupled_within(port.parent, port)}
    return inner.pop() if len(inner) == 1 else object


def _coupled_within(owner: Component | None, port: Port[Any]) -> list[Port[Any]]:
    if not isinstance(owner, Coupled):
        return []
    return [*owner.eic.get(port, ()), *(source for source, targets in owner.eoc.items() if port in targets)]
