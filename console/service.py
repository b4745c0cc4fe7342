"""Logging and signal handling for the commands."""

import json
import logging
import os
import signal
import sys
import time
from datetime import UTC, datetime
from threading import Event

from vqstream.schemas.errors import InputError

_LOG_FORMAT = "VQSTREAM_LOG_FORMAT"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        return json.dumps(line | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def print_failure(error: Exception) -> None:
    """Print the error that ends a command, as one line in the log's format."""
    text = " ".join(str(error).splitlines())
    if os.environ.get(_LOG_FORMAT) == "json":
        record = logging.makeLogRecord({"name": "vqstream", "levelname": "ERROR", "msg": text})
        print(_JsonFormatter().format(record), file=sys.stderr)
    else:
        print("vqstream:", text, file=sys.stderr)


def start_logging() -> None:
    formatters = {
        "text": logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"),
        "json": _JsonFormatter(),
    }
    if (formatter := formatters.get(os.environ.get(_LOG_FORMAT) or "text")) is None:
        raise InputError(f"{_LOG_FORMAT} must be text or json")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    # The libraries repeat each failed connection. vqstream's own lines say what it means.
    logging.basicConfig(level=logging.CRITICAL, handlers=[handler])
    logging.captureWarnings(True)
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
