"""Which refusals are worth another try, and for how long."""

import random
import time

from devsbridge._errors import BrokerError

# The jitter keeps the domains of a restarted broker from all dialling at once. The global generator is the model's.
_PAUSE_SECONDS = (0.075, 0.15)
_JITTER = random.SystemRandom()

# gRPC makes up a status for a stream that is reset or ends without one. Only its words tell it from the broker's own.
_CUT_CODES = ("CANCELLED", "INTERNAL", "RESOURCE_EXHAUSTED", "UNKNOWN")
_CUT_WORDS = ("RST_STREAM", "GOAWAY", "Stream removed")


def refusal(code: str, details: str | None) -> BrokerError:
    """The error for a gRPC status. gRPC has several names for a connection that broke; here all are UNAVAILABLE."""
    details = details or ""
    is_cut = code in _CUT_CODES and any(words in details for words in _CUT_WORDS)
    return BrokerError("UNAVAILABLE" if is_cut else code, details)


def wait_for_broker(error: BrokerError, deadline: float) -> None:
    """Pauses before another try at a broker that could not be reached. Other errors are raised."""
    _pause(error, deadline, "UNAVAILABLE")


def wait_for_session(error: BrokerError, deadline: float) -> None:
    """Any start order works: a broker or session that is not there yet is tried again. Other errors are raised."""
    _pause(error, deadline, "UNAVAILABLE", "NOT_FOUND")


def _pause(error: BrokerError, deadline: float, *codes: str) -> None:
    if error.code not in codes or time.monotonic() >= deadline:
        raise error
    time.sleep(_JITTER.uniform(*_PAUSE_SECONDS))
