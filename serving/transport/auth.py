"""Who may ask: the names that the service answers to, and the optional token."""

import base64
import hashlib
import hmac
import ipaddress
import socket

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from serving.settings import Settings, variable
from serving.transport.errors import Refusal


class OwnNames:
    """Middleware that refuses a Host header with a stranger's name.

    A web page can point its own name at this machine, and then read the answers as its own (DNS rebinding). It cannot
    do that with a numeric address, and on a network it is kept out by the token, where there is one.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._has_token = settings.token is not None
        names = ["localhost", socket.gethostname(), socket.getfqdn(), *settings.hosts.split(",")]
        self._names = set(map(_host_name, names))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not self._accepts(scope):
            host = Headers(scope=scope)["host"]
            message = f"Host: {host!r} is not a name of this service; add a proxy's name to {variable('hosts')}"
            await Refusal("MisdirectedRequest", message).answer()(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _accepts(self, scope: Scope) -> bool:
        name = _host_name(Headers(scope=scope).get("host", "localhost"))  # Every browser sends one.
        arrived_at = scope["server"][0]
        if name == arrived_at or name in self._names or "*" in self._names:
            return True
        is_remote = not _is_local(arrived_at)
        return _is_local(name) or (is_remote and (self._has_token or _address(name) is not None))


def _host_name(host: str) -> str:
    """Without the port, an IPv6 address's brackets or a final dot."""
    name, _, port = host.strip().rpartition(":")
    if not (name and port.isdecimal()):
        name = host.strip()
    return name.strip("[]").removesuffix(".").lower()


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _is_local(name: str) -> bool:
    address = _address(name)
    return address is not None and (address.is_loopback or address.is_unspecified)


def authorize(token: str | None, authorization: str) -> None:
    """Refuse an Authorization header without the token. Clients that cannot set headers give it as a password."""
    if token is None:
        return
    # Digests have one length, so the time that the comparison takes does not reveal the token's either.
    given, expected = (hashlib.sha256(secret).digest() for secret in (_secret(authorization), token.encode()))
    if not hmac.compare_digest(given, expected):
        message = "Authorization: this service needs its token, as 'Authorization: Bearer TOKEN'"
        raise Refusal("Unauthorized", message, {"WWW-Authenticate": "Bearer"})


def _secret(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip().encode() if scheme.lower() == "bearer" else b""
