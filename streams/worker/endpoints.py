"""`/metrics`, `/healthz` and `/readyz`, on threads of their own so that they answer while the worker is stuck."""

import logging
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from vqstream.schemas.errors import InputError

from ..config import WorkerSettings
from ..kafka.address import split_address
from .metrics import Watched, WorkerCollector

log = logging.getLogger(__name__)


class Role(Watched, Protocol):
    @property
    def failure(self) -> str | None: ...


@contextmanager
def serving(settings: WorkerSettings, roles: Sequence[Role]) -> Iterator[str]:
    """Yields the endpoints' URL."""
    try:
        server = _Server(settings, roles)
    except OSError as error:
        cure = "give this worker an address of its own with --listen"
        raise InputError(f"cannot listen on {settings.listen}: {error.strerror}: {cure}") from None
    with server:
        Thread(target=server.serve_forever, args=(0.1,), name="endpoints", daemon=True).start()
        url = f"http://{settings.listen.rpartition(':')[0]}:{server.server_address[1]}"
        log.info("metrics are at %s/metrics", url)
        try:
            yield url
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, settings: WorkerSettings, roles: Sequence[Role]) -> None:
        host, port = split_address(settings.listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self._roles = roles
        self._unhealthy_s = settings.stall_s / 2  # so that probes and alerts see it before the worker exits
        self._registry = CollectorRegistry()
        self._registry.register(WorkerCollector(roles))
        ProcessCollector(registry=self._registry)

    def answer(self, path: str) -> tuple[HTTPStatus, bytes]:
        if path == "/metrics":
            return HTTPStatus.OK, generate_latest(self._registry)
        if path not in ("/healthz", "/readyz"):
            return HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        faults = [
            f"the {role.role} has made no progress for {role.stalled_s:.0f} s{_cause(role)}\n"
            for role in self._roles
            if role.stalled_s > self._unhealthy_s
        ]
        if path == "/readyz":
            idle = (role for role in self._roles if not role.ready)
            faults += [f"the {role.role} is not at work on its partitions{_cause(role)}\n" for role in idle]
        return (HTTPStatus.SERVICE_UNAVAILABLE, "".join(faults).encode()) if faults else (HTTPStatus.OK, b"ok\n")

    def handle_error(self, *_: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hung up
            log.exception("cannot answer a request")


def _cause(role: Role) -> str:
    return f": {role.failure}" if role.failure else ""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        status, body = self.server.answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")  # Prometheus's text format
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: Any) -> None:
        """Probes come every few seconds."""
