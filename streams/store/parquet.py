"""Buffers rows, and divides them into Parquet files."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from vqstream.operators.models.catalogue import stored_columns
from vqstream.schemas.results import FrameRows, Row
from vqstream.schemas.tables import to_tables

from .encodings import encode
from .folder import Folder

TABLES = ("frames", "scores", "events", "decisions")
MAX_ROWS = 200_000
"""How many rows a writer gathers before it writes them."""

Files = Iterator[tuple[str, bytes]]


def row_count(row: Row) -> int:
    return len(row.status) if isinstance(row, FrameRows) else 1


def new_file_name() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:12]}.parquet"


def parquet_files(rows: Sequence[Row]) -> Files:
    """A new file's name and content for each table, UTC date and channel among the rows."""
    by_link = defaultdict(list)
    for row in rows:
        by_link[row.link].append(row)
    by_channel: defaultdict[str, list[Row]] = defaultdict(list)
    for link, link_rows in by_link.items():  # together, a link's rows compress better
        by_channel[link.channel] += link_rows
    file, model_columns = new_file_name(), stored_columns()
    for channel, channel_rows in by_channel.items():
        for name, table in to_tables(channel_rows, model_columns, empty=False).items():
            for date, part in _by_date(table):
                yield f"{name}/date={date}/channel={channel}/{file}", encode(part)


def _by_date(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    dates = table["time"].to_numpy().astype("datetime64[D]")
    distinct = np.unique(dates)
    for date in distinct:
        yield str(date), table if len(distinct) == 1 else table.filter(dates == date)


class RowBuffer:
    """Rows on their way to Parquet. The sink, replay and `compare` differ only in how they `commit` its files."""

    def __init__(self, commit: Callable[[Files], None]) -> None:
        self._commit = commit
        self.rows: list[Row] = []
        self._count = 0
        pa.array([0])  # the first imports pandas, where that is installed, which later would hold up an alarm

    def add(self, rows: Sequence[Row]) -> None:
        self.rows += rows
        self._count += sum(map(row_count, rows))
        if self._count >= MAX_ROWS:
            self.flush()

    def flush(self) -> None:
        self._commit(parquet_files(self.rows))
        self.rows, self._count = [], 0


def sole_writer(folder: Folder) -> RowBuffer:
    """For a folder that has no other writer, and so needs no ledger."""

    def commit(files: Files) -> None:
        for name, data in files:
            folder.write(draft := f".{uuid.uuid4().hex}.tmp", data)
            folder.move(draft, name)

    folder.check_writable()
    return RowBuffer(commit)
