"""A status can be read even where a newer broker has added to an enum."""

from devsbridge import SessionState
from devsbridge._client import _status
from devsbridge.v1.session_pb2 import DomainStatus, Hint, Pause, Session


def test_values_that_this_version_lacks_are_unknown():
    domains = [DomainStatus(name="a", state=99, scheme=99)]
    status = _status(Session(state=99, pause=Pause(reason=99), hints=[Hint(kind=99)], domains=domains))
    assert status.state is SessionState.UNKNOWN
    assert [status.pause.reason, status.hints[0].kind, status.domains["a"].state] == ["UNKNOWN"] * 3
