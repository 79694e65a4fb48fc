"""The optional token."""

import base64
import hashlib
import hmac

from serving.transport.errors import Refusal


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
