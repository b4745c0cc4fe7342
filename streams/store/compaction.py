"""Merges the small files of each table, date and channel.

A merge is a commit to a ledger that all compactions share. So it counts only if no other has been made since its files
were listed, and whoever comes next finishes it.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO

import pyarrow as pa
import pyarrow.parquet as pq

from vqstream.schemas.errors import InputError
from vqstream.schemas.tables import SCORES

from .bucket import MAX_DELETES
from .encodings import merge_options
from .folder import Folder
from .ledger import HOME, Ledger, Progress, files_on_the_move
from .merges import LEDGER
from .parquet import MAX_ROWS, TABLES, new_file_name

SMALL_BYTES = 32_000_000
"""A merge reads up to twice this, and holds what it reads and what it writes in memory."""

_BATCH_ROWS = 16_384
_SORT_KEYS = [SCORES.field(name) for name in ("from_node", "to_node", "time")]
"""Every table has them."""


@dataclass
class CompactionReport:
    removed: int = 0
    written: int = 0
    unreadable: dict[str, str] = field(default_factory=dict)
    """Files that were left as they are, and why."""


class _UnreadableError(Exception):
    """Its arguments are a file's name and the cause."""


def compact(folder: Folder, progress: Callable[[int, int], None] = lambda done, total: None) -> CompactionReport:
    """`progress` is called with the number of folders done, and of all."""
    if not {*TABLES, HOME} & set(folder.names()):
        raise InputError(f"{folder} holds no tables")
    Ledger(folder, LEDGER)  # finishes what a killed or failed run left
    places = [place for table in TABLES for date in folder.names(table) for place in folder.names(date)]
    report = CompactionReport()
    for done, place in enumerate(places, 1):
        while len(_small_files(folder, place, report)) > 1 and _merge_some(folder, place, report):
            pass
        progress(done, len(places))
    return report


def _small_files(folder: Folder, place: str, report: CompactionReport) -> dict[str, int]:
    return {
        name: size
        for name, size in folder.sizes(place).items()
        if name.endswith(".parquet") and 0 < size < SMALL_BYTES and name not in report.unreadable
    }


def _merge_some(folder: Folder, place: str, report: CompactionReport) -> bool:
    """Returns whether there may be more to do."""
    ledger = Ledger(folder, LEDGER)
    small = _small_files(folder, place, report)
    for name in files_on_the_move(folder):  # after the listing, so that none slips between the two
        small.pop(name, None)
    if len(small) < 2:
        return False
    files: dict[str, bytes] = {}
    room = 2 * SMALL_BYTES
    for name in list(small)[:MAX_DELETES]:
        if (room := room - small[name]) < 0:
            break
        if (data := folder.read(name)) is None:
            return True  # another compaction has merged it
        files[name] = data
    try:
        merged = _merged(files)
    except _UnreadableError as error:
        name, cause = error.args
        report.unreadable[name] = cause
        return True
    if not ledger.commit(Progress(replaced=tuple(files)), [(f"{place}/{new_file_name()}", merged)]):
        return True
    report.removed += len(files)
    report.written += 1
    return len(files) < len(small)


def _merged(files: Mapping[str, bytes]) -> bytes:
    """One file with every column of any of them. A row has null where its own file lacked the column."""
    schema = pa.schema([])
    for name, data in files.items():
        with _reading(name):
            schema = pa.unify_schemas([schema, pq.read_schema(pa.BufferReader(data))])
    out = BytesIO()
    with pq.ParquetWriter(out, schema, **merge_options(schema)) as writer:
        group: list[pa.RecordBatch] = []
        for name, data in files.items():
            for batch in _batches(name, data, schema):
                if sum(map(len, group)) + len(batch) > MAX_ROWS:
                    writer.write_table(_sorted(pa.Table.from_batches(group, schema)))
                    group = []
                group.append(batch)
        writer.write_table(_sorted(pa.Table.from_batches(group, schema)))
    return out.getvalue()


def _sorted(table: pa.Table) -> pa.Table:
    """By link and time, so that times and frame numbers rise in even steps."""
    keys = [(key.name, "ascending") for key in _SORT_KEYS if key in table.schema]
    return table.sort_by(keys) if keys else table


def _batches(name: str, data: bytes, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    with _reading(name):
        file = pq.ParquetFile(pa.BufferReader(data))
        held = set(file.schema_arrow.names)
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            columns = [
                batch[field.name] if field.name in held else pa.nulls(len(batch), field.type) for field in schema
            ]
            yield pa.record_batch(columns, schema=schema)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OSError) as error:
        raise _UnreadableError(name, " ".join(str(error).split())) from None
