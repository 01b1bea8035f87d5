"""Takes part in a session as one domain, from the greeting to the end."""

import os
from collections.abc import Callable
from typing import TypeVar

from devsbridge import _debugger, _native
from devsbridge._atomic import Atomic
from devsbridge._connection import PATIENCE, Connection
from devsbridge._engine import Engine
from devsbridge._errors import SessionError
from devsbridge._hosting import Hosted, Terms
from devsbridge._params import instantiate
from devsbridge._time_text import Time, in_seconds

_Model = TypeVar("_Model", bound=Atomic | Engine)


def join(
    model: _Model | Callable[..., _Model],
    *,
    broker: str | None = None,
    token: str | None = None,
    user: str | None = None,
    password: str | None = None,
    session: str | None = None,
    domain: str | None = None,
    patience: Time = PATIENCE,
) -> _Model:
    """Runs a model as a domain of a session, on the calling thread, and returns it once the session is done.

    `model` is an `Atomic` or an `Engine`, or a class or function that makes one from the domain's params. What is not
    given comes from DEVSBRIDGE_BROKER, DEVSBRIDGE_TOKEN (or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD),
    DEVSBRIDGE_SESSION and DEVSBRIDGE_DOMAIN. The broker and the session may take `patience` seconds to appear, and a
    broker that has gone may take as long to come back.

    Raises `SessionError` if the session is stopped or fails; where this model failed, its error is the cause.
    """

    def host(terms: Terms) -> Hosted:
        setup = terms.setup()
        return Hosted(instantiate(model, setup.params, ready=isinstance(model, (Atomic, Engine))), setup, terms, {})

    place = membership(Connection(broker, token, user, password), session, domain, in_seconds(patience, "patience"))
    try:
        done: _Model = _native.join(place, host)
    except SessionError as ending:
        _debugger.examine_replayed_error(ending)
        raise
    return done


def membership(
    connection: Connection, session: str | None = None, domain: str | None = None, patience: float = PATIENCE
) -> _native.Membership:
    return _native.Membership(connection, *identity(session, domain), patience)


def identity(session: str | None, domain: str | None) -> tuple[str, str]:
    """The session's id and the domain's name. What is not given comes from the environment."""
    return (
        os.environ.get("DEVSBRIDGE_SESSION", "") if session is None else session,
        os.environ.get("DEVSBRIDGE_DOMAIN", "") if domain is None else domain,
    )
