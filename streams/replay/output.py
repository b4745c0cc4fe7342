"""Writes a replay's tables. A folder holds one replay, which a second run continues and never repeats."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.results import Row

from ..store.folder import Folder
from ..store.ledger import HOME, Ledger, Progress
from ..store.parquet import TABLES, Files, RowBuffer

_REQUEST = "_replay.json"
_STORE = (*TABLES, HOME)


def check_apart(out: Folder, live: Folder) -> None:
    if out.address == live.address or out.address.startswith(tuple(f"{live.address}{name}/" for name in _STORE)):
        raise InputError(f"{out} is where the live tables are: give a replay a folder of its own")


def claim(out: Folder, request: Mapping[str, Any]) -> None:
    """Claim a folder for a replay, unless it holds the rows of anything else."""
    if set(_STORE) & set(out.names()) and out.read(_REQUEST) is None:
        raise InputError(f"{out} already holds tables that are not a replay's: choose a new folder")
    out.check_writable()
    text = json.dumps(request, indent=2, sort_keys=True)
    out.create(_REQUEST, text.encode())
    try:
        held = dict(json.loads(out.read(_REQUEST) or b""))
    except (TypeError, ValueError):
        raise InputError(f"{out}/{_REQUEST} is damaged: choose a new folder") from None
    if differing := [key for key, value in json.loads(text).items() if held.get(key) != value]:
        raise InputError(f"{out} holds a replay that differs in its {' and '.join(differing)}: choose a new folder")


class PartitionWriter:
    """The same records give the same rows, so an offset says how many of them the tables hold."""

    def __init__(self, out: Folder, log: str, partition: int) -> None:
        self._out, self._ledger = out, Ledger(out, f"replay.{log}.{partition}")
        self._earlier = self._ledger.progress
        self._next_offset = self._records = 0
        self._buffer = RowBuffer(self._commit)

    def add(self, offset: int, rows: Iterable[Row]) -> list[Row]:
        """Add the next record's rows. Returns those that are new to the tables."""
        earlier = self._earlier
        if self._next_offset <= earlier.next_offset <= offset and self._records != earlier.records:
            raise InputError(f"{self._out} holds a replay of other records than the log now has: choose a new folder")
        self._next_offset = offset + 1
        self._records += 1
        new = list(rows) if offset >= earlier.next_offset else []
        self._buffer.add(new)
        return new

    def flush(self) -> None:
        if self._buffer.rows:
            self._buffer.flush()

    def _commit(self, files: Files) -> None:
        if not self._ledger.commit(Progress(next_offset=self._next_offset, records=self._records), files):
            raise ServiceError(f"another replay is writing to {self._out}")
