"""Describes the HTTP routes and the metrics of running processes, in lines like those of `support.interface`."""

from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from .cli import TIMEOUT_S, wait_until
from .kafka import free_port

_opener = build_opener(ProxyHandler({}))


def _answers(command, address, routes):
    for route in routes:
        with suppress(OSError), _opener.open(f"http://{address}{route}", timeout=TIMEOUT_S) as answer:
            text = answer.read().decode()
            yield f"route {command} {route} gives {answer.status} {answer.headers.get_content_type()}"
            for family in text_string_to_metric_families(text) if route == "/metrics" else ():
                for sample in family.samples:
                    yield f"metric {sample.name} is a {family.type}"
                    yield from (f"metric {sample.name} has the label {label}" for label in sample.labels)


def watch_worker(chain):
    """Run a worker until it is idle. Returns all that it served on the way."""
    address, facts = f"127.0.0.1:{free_port()}", set()
    worker = chain.spawn("worker", "--exit-when-idle", 2, "--listen", address)

    def ended():
        facts.update(_answers("worker", address, ("/metrics", "/healthz", "/readyz")))
        return worker.poll() is not None

    wait_until(ended)
    assert worker.returncode == 0, worker.log.read_text()
    return facts


def watch_live_page(chain):
    address = f"127.0.0.1:{free_port()}"
    server = chain.spawn("serve", "--listen", address)
    wait_until(lambda: "the live page is at" in server.log.read_text() or server.poll() is not None)
    facts = set(_answers("serve", address, ("/", "/board")))
    server.terminate()
    assert server.wait(TIMEOUT_S) == 0, server.log.read_text()
    return facts
