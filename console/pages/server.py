"""The live page at `/`, and at `/board` the part of it that the page fetches again and again."""

import logging
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any

from vqstream.schemas.errors import InputError
from vqstream.schemas.results import ScoreRow
from vqstream.streams.live.board import TREND_WINDOWS
from vqstream.streams.live.monitor import Snapshot

from .access import TOKEN_VARIABLE, Access
from .rendering import asset, render, render_page

log = logging.getLogger(__name__)

_REFUSALS = {
    HTTPStatus.UNAUTHORIZED: "Give the token as the password, with any user name.",
    HTTPStatus.FORBIDDEN: f"Open this page as localhost. Under any other name it needs {TOKEN_VARIABLE}.",
}
_HEADERS = {
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(access: Access, snapshot: Callable[[], Snapshot]) -> Iterator[str]:
    """Yields the page's URL."""
    host = f"[{access.host}]" if ":" in access.host else access.host
    try:
        server = _PageServer(access, snapshot)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{access.port}: {error.strerror}: choose with --listen") from None
    with server:
        url = f"http://{host}:{server.server_address[1]}/"
        Thread(target=server.serve_forever, args=(0.1,), name="page", daemon=True).start()
        log.info("the live page is at %s", url)
        try:
            yield url
        finally:
            server.shutdown()


def _trend(rows: Sequence[ScoreRow]) -> str:
    """The points of a line in a box of 100 by 24, with the newest at the right."""
    values = [(at, row.score.value) for at, row in enumerate(rows, 1 - len(rows)) if row.score.value is not None]
    if not values:
        return ""
    low, high = min(value for _, value in values), max(value for _, value in values)
    height = max(high - low, 0.2 * abs(high)) or 1  # so that a steady score looks steady
    across = 100 / min(TREND_WINDOWS - 1, max(len(rows) - 1, 10))
    return " ".join(
        f"{100 + at * across:.1f},{12 - 20 * (value - (low + high) / 2) / height:.1f}" for at, value in values
    )


class _PageServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, access: Access, snapshot: Callable[[], Snapshot]) -> None:
        self.access, self.snapshot = access, snapshot
        self.address_family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
        super().__init__((access.host, access.port), _PageHandler)

    def handle_error(self, *_: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a viewer who left
            log.exception("cannot draw the page")


class _PageHandler(BaseHTTPRequestHandler):
    """It has no method but GET and HEAD, so nothing can be changed through it."""

    server: _PageServer
    timeout = 10

    def do_GET(self) -> None:
        status, text = self._answer()
        body = text.encode()
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        if status is HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", 'Basic realm="vqstream"')
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: Any) -> None:
        """Each viewer asks every second."""

    def _answer(self) -> tuple[HTTPStatus, str]:
        if status := self.server.access.refusal(self.headers.get("Host", ""), self.headers.get("Authorization", "")):
            return status, _REFUSALS[status]
        match self.path.partition("?")[0]:
            case "/":
                return HTTPStatus.OK, render_page("live.html", [asset("live.js")], **self._values())
            case "/board":
                return HTTPStatus.OK, render("board.html", **self._values())
        return HTTPStatus.NOT_FOUND, "There is no such page."

    def _values(self) -> dict[str, Any]:
        return self.server.snapshot()._asdict() | {"trend": _trend}
