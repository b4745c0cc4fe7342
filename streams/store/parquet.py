"""Buffers rows, and encodes them as Parquet files."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from vqstream.operators.models.catalogue import stored_columns
from vqstream.schemas.results import FrameRows, Row
from vqstream.schemas.tables import to_tables

from .folder import Folder

TABLES = ("frames", "scores", "events", "decisions")
COMPRESSION = "zstd"
MAX_ROWS = 200_000
"""How many rows a writer gathers before it writes them."""

Files = Iterator[tuple[str, bytes]]


def row_count(row: Row) -> int:
    return len(row.status) if isinstance(row, FrameRows) else 1


def new_file_name() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:12]}.parquet"


def parquet_files(rows: Sequence[Row]) -> Files:
    """A new file's name and content for each table, UTC date and channel among the rows."""
    by_channel = defaultdict(list)
    for row in rows:
        by_channel[row.link.channel].append(row)
    file = new_file_name()
    for channel, channel_rows in by_channel.items():
        for name, table in to_tables(channel_rows, stored_columns()).items():
            dates = table["time"].cast(pa.timestamp("us")).cast(pa.date32())
            for date in pc.unique(dates):
                out = pa.BufferOutputStream()
                pq.write_table(table.filter(pc.equal(dates, date)), out, compression=COMPRESSION)
                yield f"{name}/date={date}/channel={channel}/{file}", out.getvalue().to_pybytes()


class RowBuffer:
    """Rows on their way to Parquet. The sink, replay and `compare` differ only in how they `commit` its files."""

    def __init__(self, commit: Callable[[Files], None]) -> None:
        self._commit = commit
        self.rows: list[Row] = []
        self._count = 0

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
