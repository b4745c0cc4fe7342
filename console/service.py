"""What long-running commands share: logging, and stopping on a signal."""

import logging
import signal
import time
from threading import Event


def start_logging() -> None:
    handler = logging.StreamHandler()
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    # The libraries repeat each failed connection. vqstream's own lines say what it means.
    logging.basicConfig(level=logging.CRITICAL, handlers=[handler])
    logging.getLogger("vqstream").setLevel(logging.INFO)


def stop_on_signal() -> Event:
    """An event that the first SIGTERM or SIGINT sets. A second one ends the process at once."""
    stop = Event()
    numbers = (signal.SIGTERM, signal.SIGINT)

    def handle(*_: object) -> None:
        stop.set()
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)

    for number in numbers:
        signal.signal(number, handle)
    return stop
