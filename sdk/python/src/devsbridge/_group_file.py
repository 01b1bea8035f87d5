"""Runs the group of domains that the launcher has listed in a file."""

import json
import os

from devsbridge import _native
from devsbridge._connection import Connection
from devsbridge._errors import Error
from devsbridge._join import membership
from devsbridge._served import Load


def serve_group(file: str, load: Load) -> bool:
    """`load` is that of the first domain's engine. Returns whether the session is done for every domain."""
    try:
        with open(file, encoding="utf-8") as opened:
            group = json.load(opened)
        max_log_bytes = int(group["max_log_bytes"])
        domains = [[str(domain[key]) for key in ("name", "token", "engine", "log")] for domain in group["domains"]]
        own_engine = domains[0][2]
        # The file holds tokens, and by its removal the launcher knows that this program runs groups.
        os.remove(file)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise Error(f"cannot read {file}, which DEVSBRIDGE_GROUP_FILE names: {type(error).__name__}: {error}") from None
    members = [
        (name, membership(Connection(token=token), domain=name), load if engine == own_engine else engine, log)
        for name, token, engine, log in domains
    ]
    return _native.join_group(members, max_log_bytes)
