"""The way to a broker: its address, and the credentials that go with every call."""

import base64
import ipaddress
import os
from pathlib import Path
from urllib.parse import urlsplit

import grpc

from devsbridge._errors import Error

_DEFAULT_BROKER = "127.0.0.1:7411"
_DEFAULT_PORTS = {"http": 80, "https": 443}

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
    "grpc.keepalive_time_ms": 20_000,
    "grpc.keepalive_timeout_ms": 20_000,
    "grpc.http2.ping_timeout_ms": 20_000,
    "grpc.http2.max_pings_without_data": 0,
    # Otherwise a new channel inherits the back-off of an earlier one that found no broker.
    "grpc.use_local_subchannel_pool": 1,
    # By default the pause grows to two minutes, and a client would be slow to find a broker that has come back.
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1000,
    "grpc.enable_retries": 0,
}


class Connection:
    """A broker's address and the credentials for it. What is not given comes from the environment."""

    def __init__(
        self, broker: str | None = None, token: str | None = None, user: str | None = None, password: str | None = None
    ) -> None:
        self.metadata = (("authorization", _authorization(token, user, password)),)
        scheme, self._host, self._port = _parse(broker or _setting("DEVSBRIDGE_BROKER") or _DEFAULT_BROKER)
        self._tls = _tls() if scheme == "https" else None

    def channel(self) -> grpc.Channel:
        """A channel that connects at its first call."""
        options = list({**_OPTIONS, "grpc.enable_http_proxy": int(not _is_this_machine(self._host))}.items())
        host = f"[{self._host}]" if ":" in self._host else self._host
        target = f"dns:///{host}:{self._port}"
        return grpc.secure_channel(target, self._tls, options) if self._tls else grpc.insecure_channel(target, options)


def _setting(name: str) -> str | None:
    return os.environ.get(name) or None


def _authorization(token: str | None, user: str | None, password: str | None) -> str:
    if token is None and user is None and password is None:
        token = _setting("DEVSBRIDGE_TOKEN")
    if token is not None:
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise Error("a token holds printable ASCII characters only")
        return f"Bearer {token}"
    user, password = user or _setting("DEVSBRIDGE_USER"), password or _setting("DEVSBRIDGE_PASSWORD")
    if user and password:
        return f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"
    if user or password:
        raise Error("a user and a password go together; pass both, or set DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD")
    raise Error(
        "DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs that it starts; to reach a broker by "
        "hand, set it, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD"
    )


def _parse(broker: str) -> tuple[str, str, int]:
    try:
        url = urlsplit(broker if "://" in broker else f"http://{broker}")
        if url.scheme in _DEFAULT_PORTS and url.hostname:
            return url.scheme, url.hostname, _DEFAULT_PORTS[url.scheme] if url.port is None else url.port
    except ValueError:
        pass
    raise Error(f"`{broker}` is not a broker's address, such as {_DEFAULT_BROKER}")


def _tls() -> grpc.ChannelCredentials:
    authority, certificate, key = map(_pem, ("DEVSBRIDGE_CA", "DEVSBRIDGE_CERT", "DEVSBRIDGE_KEY"))
    if (certificate is None) != (key is None):
        raise Error("DEVSBRIDGE_CERT and DEVSBRIDGE_KEY go together")
    import ssl  # Slow to import, and only TLS needs it.

    # grpcio would trust its own list, which lacks the authorities that a site has added to the system's.
    if authority is None and (system := ssl.get_default_verify_paths().cafile):
        authority = Path(system).read_bytes()
    return grpc.ssl_channel_credentials(authority, key, certificate)


def _pem(name: str) -> bytes | None:
    if (path := _setting(name)) is None:
        return None
    try:
        contents = Path(path).read_bytes()
    except OSError as error:
        raise Error(f"cannot read {path}, which {name} names: {error.strerror}") from None
    # PEM is ASCII. grpcio takes no byte-order mark, no UTF-16 and no line that ends in a lone CR.
    contents = b"\n".join(bytes(byte for byte in contents if 0 < byte < 0x80).splitlines())
    if b"-----BEGIN " not in contents:
        raise Error(f"{path}, which {name} names, is not a PEM file")
    return contents


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
