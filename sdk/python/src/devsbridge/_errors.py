"""What can go wrong in a model, and on the way to a broker."""

from enum import Enum


class SessionState(Enum):
    """Where a session is in its life cycle. DONE, ABORTED and ERROR are final."""

    # The numbers are the protocol's. Its generated module is too slow to import for them alone.
    UNKNOWN = 0
    IDLE = 1
    INIT = 2
    RUNNING = 3
    STOPPING = 4
    DONE = 5
    ABORTED = 6
    ERROR = 7

    @classmethod
    def _missing_(cls, value: object) -> "SessionState":
        # A newer broker may have more states.
        return cls.UNKNOWN


class Error(Exception):
    """The base of every error that this package raises. Raised as itself for an unusable address or token."""


class ModelError(Error):
    """Why a model cannot go on. The message is reported as it stands, with the traceback of its cause, if any.

    `invalid_field` puts the fault in the experiment, and names what to change: "model", "params" or "params.NAME".
    """

    def __init__(self, message: str, *, invalid_field: str = "") -> None:
        super().__init__(message)
        self.invalid_field = invalid_field


class BrokerError(Error):
    """The broker could not be reached, or refused the call. `code` names the gRPC status, such as "NOT_FOUND"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"no connection to the broker: {message}" if code == "UNAVAILABLE" else message)
        self.code = code


class SessionError(Error):
    """The session was stopped (`state` is ABORTED) or failed (ERROR)."""

    def __init__(self, state: SessionState, reason: str) -> None:
        super().__init__(f"the session ended as {state.name}" + (f": {reason}" if reason else ""))
        self.state = state
        self.reason = reason


def session_error(state: int, reason: str) -> SessionError:
    """For the extension module."""
    return SessionError(SessionState(state), reason)
