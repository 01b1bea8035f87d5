"""Makes a model from the params that the experiment gives it."""

import inspect
import sys
import typing
from collections.abc import Mapping
from typing import Any

from devsbridge import _scope
from devsbridge._errors import ModelError
from devsbridge._hints import SCALARS, split
from devsbridge._names import nearest, suggestion


def instantiate(factory: Any, params: Mapping[str, Any], *, ready: bool) -> Any:
    """Calls `factory` with params as keyword arguments, or returns it if it is a model that is `ready` made.

    The params are checked first, so that a TypeError from the call is known to be the model's own.
    """
    _scope.current.before_call(factory)
    if ready:
        for name in params:
            raise ModelError("the model is made already, so it takes no params", invalid_field=f"params.{name}")
        return factory
    if inspect.isabstract(factory):
        missing = ", ".join(f"`{name}`" for name in sorted(factory.__abstractmethods__))
        raise ModelError(f"`{factory.__name__}` is abstract: it does not define {missing}", invalid_field="model")
    try:
        signature = inspect.signature(factory)
    except ValueError:
        # Classes from extension modules need not have one.
        return factory(**params)
    named = _check(signature, params)
    scope = getattr(sys.modules.get(getattr(factory, "__module__", "")), "__dict__", {})
    if inspect.isclass(factory):
        # An inherited constructor was annotated in the module of its own class.
        scope = {**scope, **getattr(factory.__init__, "__globals__", {})}
    return factory(**{name: _argument(name, named.get(name), value, scope) for name, value in params.items()})


def _check(signature: inspect.Signature, params: Mapping[str, Any]) -> dict[str, inspect.Parameter]:
    parameters = signature.parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    unknown = [name for name in params if name not in named]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        problem = f"the model has no parameter `{unknown[0]}`; {suggestion(unknown[0], named)}"
        raise ModelError(problem, invalid_field=f"params.{unknown[0]}")
    for p in parameters:
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in params:
            near = nearest(p.name, unknown)
            hint = f"; is `{near}` meant for it?" if near else ""
            raise ModelError(f"the model needs the parameter `{p.name}`{hint}", invalid_field="params")
    return named


def _argument(name: str, parameter: inspect.Parameter | None, value: Any, scope: dict[str, Any]) -> Any:
    """The value as the parameter's annotation asks for it: text may become a `Path`, and a table a dataclass."""
    hint = Any if parameter is None or parameter.annotation is parameter.empty else parameter.annotation
    cls = type(value)
    if cls in SCALARS and any(hint is fit for fit in (Any, cls, float if cls is int else cls)):
        # Most params are such, and the conversion of the others is slow to import.
        return value
    from devsbridge._fields import resolve
    from devsbridge._objects import ConversionError

    try:
        return _converted(value, resolve(hint, scope))
    except ConversionError as error:
        raise ModelError(f"parameter `{name}`: {error}", invalid_field=f"params.{name}") from None


def _converted(value: Any, hint: Any) -> Any:
    from devsbridge._naming import NamingConverter
    from devsbridge._objects import ConversionError, NoCodecError, described

    if typing.get_origin(hint) is typing.Literal and value not in typing.get_args(hint):
        choices = ", ".join(map(repr, typing.get_args(hint)))
        raise ConversionError(f"expected one of {choices}, not {described(value)}")
    try:
        return NamingConverter().load(value, hint)
    except NoCodecError as error:
        if error.path:
            raise
    # Such a class, `ZoneInfo` for one, is made from its one argument.
    cls = split(hint)[0]
    try:
        return cls(value)
    except Exception as error:
        raise ConversionError(f"cannot make a {cls.__name__} from {described(value)}: {error}") from None
