"""The way to a broker: its address, and the token that goes with every call."""

import ipaddress
import os
from urllib.parse import urlsplit

import grpc

from devsbridge._errors import Error

_DEFAULT_BROKER = "127.0.0.1:7411"

_OPTIONS = {
    # The broker sets the limits, and names them when it refuses a value.
    "grpc.max_receive_message_length": -1,
    "grpc.max_send_message_length": -1,
    # A refusal carries every fault of an experiment in its trailers.
    "grpc.max_metadata_size": 1 << 20,
    # A fixed window, wide enough that a batch never waits for an update, spares the pings that would size it.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": 8 << 20,
    # Notices a broker whose machine has gone. gRPC's own threads do this, so a slow model does not upset it.
    "grpc.keepalive_time_ms": 30_000,
    "grpc.keepalive_timeout_ms": 60_000,
    "grpc.http2.max_pings_without_data": 0,
    # Otherwise a new channel inherits the back-off of an earlier one that found no broker.
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_retries": 0,
}


class Connection:
    """A broker's address and a token for it. What is not given comes from DEVSBRIDGE_BROKER and DEVSBRIDGE_TOKEN."""

    def __init__(self, broker: str | None, token: str | None) -> None:
        token = os.environ.get("DEVSBRIDGE_TOKEN") if token is None else token
        if token is None:
            raise Error(
                "DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs that it starts; to join a "
                "session by hand, set DEVSBRIDGE_BROKER, DEVSBRIDGE_TOKEN and DEVSBRIDGE_DOMAIN"
            )
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise Error("a token holds printable ASCII characters only")
        self.metadata = (("authorization", f"Bearer {token}"),)
        self._host, self._port = _parse(broker or os.environ.get("DEVSBRIDGE_BROKER") or _DEFAULT_BROKER)

    def channel(self) -> grpc.Channel:
        """A channel that connects at its first call."""
        options = {**_OPTIONS, "grpc.enable_http_proxy": int(not _is_this_machine(self._host))}
        host = f"[{self._host}]" if ":" in self._host else self._host
        return grpc.insecure_channel(f"dns:///{host}:{self._port}", list(options.items()))


def _parse(broker: str) -> tuple[str, int]:
    try:
        url = urlsplit(broker if "://" in broker else f"http://{broker}")
        if url.scheme == "http" and url.hostname:
            return url.hostname, 80 if url.port is None else url.port
    except ValueError:
        pass
    raise Error(f"`{broker}` is not a broker's address, such as {_DEFAULT_BROKER}")


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
