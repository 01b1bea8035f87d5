"""The way to a broker: its address, and the credentials that go with every call."""

import os
from typing import TYPE_CHECKING

from devsbridge._errors import Error

if TYPE_CHECKING:
    import grpc

# How many seconds a broker may take to appear, or to come back.
PATIENCE = 60.0

_DEFAULT_BROKER = "127.0.0.1:7411"
_LOOPBACK = "http://127.0.0.1:"
_DEFAULT_PORTS = {"http": 80, "https": 443}

# In the order in which grpcio looks for them.
_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")
_PING_OPTIONS = ("grpc.keepalive_time_ms", "grpc.keepalive_timeout_ms", "grpc.http2.ping_timeout_ms")

_OPTIONS = {
    # The broker sets the limits, and names them when it refuses a value.
    "grpc.max_receive_message_length": -1,
    "grpc.max_send_message_length": -1,
    # A refusal carries every fault of an experiment in its trailers.
    "grpc.max_metadata_size": 1 << 20,
    # A fixed window, wide enough that a batch never waits for an update, spares the pings that would size it.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": 8 << 20,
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

    # A ping after this much silence, and as long a wait for its answer, notice a broker whose machine has gone.
    ping_milliseconds = 20_000

    def __init__(
        self, broker: str | None = None, token: str | None = None, user: str | None = None, password: str | None = None
    ) -> None:
        self.authorization = _authorization(token, user, password)
        self.metadata = (("authorization", self.authorization),)
        scheme, self._host, port = _parse(broker or _setting("DEVSBRIDGE_BROKER") or _DEFAULT_BROKER)
        self._address = f"[{self._host}]:{port}" if ":" in self._host else f"{self._host}:{port}"
        self.url = f"{scheme}://{self._address}"
        self.is_distant = not _is_this_machine(self._host)
        self._tls = _tls_files() if scheme == "https" else None

    def channel(self) -> "grpc.Channel":
        """A channel that connects at its first call. A domain's stream is the extension module's, and needs none."""
        import grpc

        pings = dict.fromkeys(_PING_OPTIONS, self.ping_milliseconds)
        options = list({**_OPTIONS, **pings, "grpc.enable_http_proxy": int(self.is_distant)}.items())
        target = f"dns:///{self._address}"
        if self._tls is None:
            return grpc.insecure_channel(target, options)
        authority, certificate, key = self._tls
        credentials = grpc.ssl_channel_credentials(authority or _system_authorities(), key, certificate)
        return grpc.secure_channel(target, credentials, options)

    def proxy(self) -> tuple[str, str | None] | None:
        """The URL and the `authorization` header of the HTTP proxy that a channel would go through, if any."""
        variable = next(filter(_setting, _PROXY_VARIABLES), None)
        if variable is None or not self.is_distant or _is_exempt_from_proxy(self._host):
            return None
        from urllib.parse import unquote, urlsplit

        try:
            url = urlsplit(os.environ[variable])
        except ValueError:
            return None
        if url.scheme != "http" or not url.hostname:
            return None
        authorization = _basic(unquote(url.username), unquote(url.password or "")) if url.username else None
        return f"http://{url.netloc.rpartition('@')[2]}", authorization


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
        return _basic(user, password)
    if user or password:
        raise Error("a user and a password go together; pass both, or set DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD")
    raise Error(
        "DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs that it starts; to reach a broker by "
        "hand, set it, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD"
    )


def _basic(user: str, password: str) -> str:
    import base64

    return f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"


def _parse(broker: str) -> tuple[str, str, int]:
    port = broker.removeprefix(_LOOPBACK)
    if port != broker and port.isdecimal() and int(port) < 2**16:
        # This is the address of every local run, and `urllib` is slow to import.
        return "http", "127.0.0.1", int(port)
    from urllib.parse import urlsplit

    try:
        url = urlsplit(broker if "://" in broker else f"http://{broker}")
        if url.scheme in _DEFAULT_PORTS and url.hostname:
            return url.scheme, url.hostname, _DEFAULT_PORTS[url.scheme] if url.port is None else url.port
    except ValueError:
        pass
    raise Error(f"`{broker}` is not a broker's address, such as {_DEFAULT_BROKER}")


def _tls_files() -> tuple[bytes | None, bytes | None, bytes | None]:
    authority, certificate, key = map(_pem, ("DEVSBRIDGE_CA", "DEVSBRIDGE_CERT", "DEVSBRIDGE_KEY"))
    if (certificate is None) != (key is None):
        raise Error("DEVSBRIDGE_CERT and DEVSBRIDGE_KEY go together")
    return authority, certificate, key


def _system_authorities() -> bytes | None:
    """grpcio would trust its own list, which lacks the authorities that a site has added to the system's."""
    import ssl  # Slow to import, and only TLS needs it.

    if (path := ssl.get_default_verify_paths().cafile) is None:
        return None
    with open(path, "rb") as file:
        return file.read()


def _pem(name: str) -> bytes | None:
    if (path := _setting(name)) is None:
        return None
    try:
        with open(path, "rb") as file:
            contents = file.read()
    except OSError as error:
        raise Error(f"cannot read {path}, which {name} names: {error.strerror}") from None
    # PEM is ASCII. grpcio takes no byte-order mark, no UTF-16 and no line that ends in a lone CR.
    contents = b"\n".join(bytes(byte for byte in contents if 0 < byte < 0x80).splitlines())
    if b"-----BEGIN " not in contents:
        raise Error(f"{path}, which {name} names, is not a PEM file")
    return contents


def _is_exempt_from_proxy(host: str) -> bool:
    """As in grpcio, an entry is the end of a name, or a range of addresses."""
    import ipaddress

    def covers(entry: str) -> bool:
        try:
            return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
        except ValueError:
            return host.endswith(entry.lower())

    entries = (_setting("no_grpc_proxy") or _setting("no_proxy") or "").split(",")
    return any(covers(entry.strip()) for entry in entries if entry.strip())


def _is_this_machine(host: str) -> bool:
    if host == "127.0.0.1":
        return True
    import ipaddress

    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
