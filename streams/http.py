"""A small read-only HTTP server on threads of its own, for a worker's metrics and for the live page."""

import logging
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any, NamedTuple

from vqstream.schemas.errors import InputError

log = logging.getLogger(__name__)


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    headers: Mapping[str, str]


Application = Callable[[str, Message], Response]
"""Is given a request's path, without its query, and its headers."""


@contextmanager
def http_server(host: str, port: int, application: Application) -> Iterator[str]:
    """Yields its URL, with no slash at the end."""
    name = f"[{host}]" if ":" in host else host
    try:
        server = _Server(host, port, application)
    except OSError as error:
        raise InputError(f"cannot listen on {name}:{port}: {error.strerror}: choose another with --listen") from None
    with server:
        Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
        try:
            yield f"http://{name}:{server.server_address[1]}"
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, application: Application) -> None:
        self.application = application
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, *_: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hung up
            log.exception("cannot answer a request")


class _Handler(BaseHTTPRequestHandler):
    """It has no method but GET and HEAD, so nothing can be changed through it."""

    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        status, body, headers = self.server.application(self.path.partition("?")[0], self.headers)
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: Any) -> None:
        """Probes and viewers ask every few seconds."""
