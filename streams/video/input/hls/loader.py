"""Fetches what a playlist refers to, from its own folder or origin and from those that the user allows."""

import os
import re
import stat
import time
from collections.abc import Iterable
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urljoin, urlsplit
from urllib.request import HTTPCookieProcessor, HTTPRedirectHandler, Request, build_opener

from vqstream.schemas.errors import InputError

TIMEOUT_S = 10
"""For each step of a request."""
_DEADLINE_S = 120
"""For the whole of one."""
_PORTS = {"http": 80, "https": 443}
_CHUNK_BYTES = 1 << 20


class FetchError(InputError):
    """Something that a playlist lists cannot be had."""

    def __init__(self, cause: str, *, transient: bool = False) -> None:
        super().__init__(cause)
        self.transient = transient


class ForbiddenError(InputError):
    """A playlist refers to something outside its own folder or origin."""


class Resource(NamedTuple):
    location: str
    """An address, or an absolute path."""
    span: range | None = None
    """Of its bytes, where not all are meant."""

    @property
    def name(self) -> str:
        return printable(public(self.location).rpartition("/")[2])


def is_address(location: str) -> bool:
    return bool(re.match("https?://", location, re.IGNORECASE))


def public(location: str) -> str:
    """Without a password or a query, which may hold a token."""
    if not re.match(r"\w+://", location):
        return location
    return re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", location)[0], count=1)


def printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))[:200]


def resolve(base: str, uri: str) -> str:
    """Where a URI leads from the playlist at `base`."""
    if is_address(base) or is_address(uri):
        return urljoin(base, uri) if is_address(base) else uri
    if re.match(r"(?!file:)\w+://", uri):
        return uri
    literal = Path(base).parent / uri  # as FFmpeg writes names, with no escapes
    return str(literal if os.path.lexists(literal) else Path(base).parent / unquote(urlsplit(uri).path))


class Loader:
    def __init__(self, playlist: str, allowed: Iterable[str]) -> None:
        """`allowed` holds origins, such as `https://cdn.example`, and folders."""
        self._remote = is_address(playlist)
        self._origins: set[str] = set()
        self._folders: list[Path] = []
        for place in (playlist if self._remote else str(Path(playlist).parent), *allowed):
            if origin := _origin(place):
                self._origins.add(origin)
            elif "://" in place or "\0" in place:
                raise InputError(f"{public(place)} is not an http:// or https:// address with a host and no password")
            else:
                self._folders.append(Path(os.path.realpath(place)))
        self._opener = build_opener(_CheckedRedirects(self), HTTPCookieProcessor())

    def check(self, location: str) -> str:
        """Returns it, with any symbolic links followed."""
        if (origin := _origin(location)) in self._origins:
            return location
        if origin:
            raise ForbiddenError(f"the playlist leads outside its own {self._home}, to {origin}: {_cure(origin)}")
        if self._remote or not Path(location).is_absolute() or "\0" in location:
            raise ForbiddenError(f"the playlist leads outside its own {self._home}, to {printable(public(location))}")
        path = Path(os.path.realpath(location))
        if not any(path.is_relative_to(folder) for folder in self._folders):
            shown, folder = printable(str(path)), printable(str(path.parent))
            raise ForbiddenError(f"the playlist leads outside its own folder, to {shown}: {_cure(folder)}")
        return str(path)

    def fetch(self, resource: Resource, limit: int) -> tuple[bytes, str]:
        """Its bytes, and where they came from after any redirects."""
        location, span = self.check(resource.location), resource.span
        try:
            if is_address(location):
                return self._download(location, span, limit)
            return _read_file(location, span, limit), resource.location
        except HTTPError as error:
            error.close()
            raise FetchError(f"HTTP status {error.code}", transient=error.code >= 500) from None
        except (FetchError, ForbiddenError):
            raise
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            cause = printable(getattr(reason, "strerror", None) or str(reason)) if isinstance(error, OSError) else ""
            raise FetchError(cause or "the exchange is not valid HTTP", transient=is_address(location)) from None

    @property
    def _home(self) -> str:
        return "origin" if self._remote else "folder"

    def _download(self, address: str, span: range | None, limit: int) -> tuple[bytes, str]:
        headers = {"User-Agent": "vqstream"} | ({"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {})
        request = Request(quote(address, safe="%/:?#[]@!$&'()*+,;=~"), headers=headers)
        response: HTTPResponse
        with self._opener.open(request, timeout=TIMEOUT_S) as response:
            ignored = span if response.status != 206 else None  # a server may send the whole instead
            data, deadline = bytearray(), time.monotonic() + _DEADLINE_S
            _check_size(0 if ignored else response.length or 0, limit)
            while chunk := response.read1(_CHUNK_BYTES):
                data += chunk
                if ignored and len(data) >= ignored.stop:
                    return bytes(data[ignored.start : ignored.stop]), response.url
                _check_size(len(data), limit)
                if time.monotonic() > deadline:
                    raise FetchError(f"it takes more than {_DEADLINE_S} s to come")
            if response.length or ignored:
                raise FetchError("it is cut short", transient=True)
            return bytes(data), response.url


class _CheckedRedirects(HTTPRedirectHandler):
    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def redirect_request(self, *arguments: Any) -> Request | None:
        _, body, *_, target = arguments
        body.close()
        self._loader.check(target)
        return super().redirect_request(*arguments)


def _origin(location: str) -> str | None:
    try:
        parts = urlsplit(location)
        if not is_address(location) or not parts.hostname or "@" in parts.netloc or not location.isprintable():
            return None
        host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
        return f"{parts.scheme}://{host}" + ("" if parts.port in (None, _PORTS[parts.scheme]) else f":{parts.port}")
    except ValueError:
        return None


def _cure(place: str) -> str:
    return f"to permit that, add {place} to `allow`"


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise FetchError(f"it is larger than the limit of {limit:,} bytes")


def _read_file(path: str, span: range | None, limit: int) -> bytes:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise FetchError("it is not a regular file")
        span = span or range(status.st_size)
        _check_size(span.stop - span.start, limit)
        return os.pread(descriptor, len(span), min(span.start, status.st_size))
    finally:
        os.close(descriptor)
