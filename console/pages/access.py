"""Who may see the live page."""

import base64
import hmac
import re
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_address

from vqstream.schemas.errors import InputError
from vqstream.streams.kafka.address import split_address

TOKEN_VARIABLE = "VQSTREAM_SERVE_TOKEN"
_MIN_TOKEN = 16


class Access:
    def __init__(self, listen: str, token: str | None) -> None:
        """Raises InputError for an address that others can reach, unless there is a token."""
        try:
            self.host, self.port = split_address(listen)
        except InputError as error:
            raise InputError(f"--listen {listen}: {error}") from None
        if token and not re.fullmatch(rf"[!-~]{{{_MIN_TOKEN},}}", token):
            raise InputError(f"{TOKEN_VARIABLE} must be at least {_MIN_TOKEN} ASCII characters, with no spaces")
        if not token and not _is_loopback(self.host):
            raise InputError(
                f"{listen} is not a loopback address: set {TOKEN_VARIABLE} to a secret for viewers to give"
            )
        self._token = (token or "").encode()

    def refusal(self, host: str, authorization: str) -> HTTPStatus | None:
        """From a request's headers of those names."""
        if self._token:
            return None if hmac.compare_digest(_offered(authorization), self._token) else HTTPStatus.UNAUTHORIZED
        # Or any web site could read the page through the viewer's browser, by pointing its own name at loopback.
        return None if _is_loopback(re.sub(r":\d+$", "", host).strip("[]")) else HTTPStatus.FORBIDDEN


def _is_loopback(host: str) -> bool:
    """No name is looked up, since the answer could change."""
    with suppress(ValueError):
        return host.lower() == "localhost" or ip_address(host).is_loopback
    return False


def _offered(authorization: str) -> bytes:
    """A bearer token, or the password that a browser asked for."""
    scheme, _, credentials = authorization.partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.encode() if scheme.lower() == "bearer" else b""
