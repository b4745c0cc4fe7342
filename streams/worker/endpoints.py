"""A worker's `/metrics`, `/healthz` and `/readyz`. They answer while the worker is stuck."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from email.message import Message
from http import HTTPStatus

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from ..config import WorkerSettings
from ..http import Response, http_server
from ..kafka.address import split_address
from .metrics import RoleStatus, WorkerCollector

log = logging.getLogger(__name__)

_HEADERS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}  # Prometheus's text format


@contextmanager
def serving(settings: WorkerSettings, roles: Sequence[RoleStatus]) -> Iterator[str]:
    """Yields the endpoints' URL."""
    registry = CollectorRegistry()
    registry.register(WorkerCollector(roles))
    ProcessCollector(registry=registry)

    def respond(path: str, _: Message) -> Response:
        if path == "/metrics":
            return Response(HTTPStatus.OK, generate_latest(registry), _HEADERS)
        if path not in ("/healthz", "/readyz"):
            return Response(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n", _HEADERS)
        # Half, so that probes and alerts see a stall before the worker exits.
        faults = "".join(_faults(roles, settings.stall_s / 2, readiness=path == "/readyz")).encode()
        return Response(HTTPStatus.SERVICE_UNAVAILABLE if faults else HTTPStatus.OK, faults or b"ok\n", _HEADERS)

    with http_server(*split_address(settings.listen), respond) as url:
        log.info("metrics are at %s/metrics", url)
        yield url


def _faults(roles: Sequence[RoleStatus], stall_s: float, *, readiness: bool) -> Iterator[str]:
    for role in roles:
        cause = f": {role.failure}" if role.failure else ""
        if role.stalled_s > stall_s:
            yield f"the {role.role} has made no progress for {role.stalled_s:.0f} s{cause}\n"
        if readiness and not role.ready:
            yield f"the {role.role} is not at work on its partitions{cause}\n"
