"""Chooses each column's Parquet encoding and codec: for speed in a sink's files, and for size in merged ones."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from vqstream.schemas.tables import TIME

COMPRESSION = "zstd"
_MERGE_LEVEL = 9
"""Level 15 takes several times as long, and saves 1 or 2%."""
_MERGE_PAGE_ROWS = 131_072
"""1 MiB of scores. Each page is compressed by itself."""

_ENCODINGS = {
    # Times and frame numbers rise in even steps.
    TIME.id: "DELTA_BINARY_PACKED",
    pa.int64().id: "DELTA_BINARY_PACKED",
    # Scores seldom repeat. BYTE_STREAM_SPLIT would take a tenth off each PSNR, but Trino before 444 cannot read it.
    pa.float64().id: "PLAIN",
    pa.float32().id: "PLAIN",
}
"""By the id of an Arrow type. The other types get a dictionary."""


def encode(table: pa.Table) -> bytes:
    """Most of a small file's cost is by the column.

    So one that is all null gets no statistics, and neither it nor one that has a dictionary gets a codec.
    """
    rows = len(table)
    leaves = _leaves(
        field for field, column in zip(table.schema, table.columns, strict=True) if column.null_count < rows
    )
    options, out = _encodings(leaves), pa.BufferOutputStream()
    codecs = dict.fromkeys(options["column_encoding"], COMPRESSION)
    pq.write_table(table, out, compression=codecs, write_statistics=list(leaves), **options)
    return bytes(out.getvalue())


def merge_options(schema: pa.Schema) -> dict[str, Any]:
    """The keywords of a `ParquetWriter`."""
    sizes = {"compression": COMPRESSION, "compression_level": _MERGE_LEVEL, "max_rows_per_page": _MERGE_PAGE_ROWS}
    return sizes | _encodings(_leaves(schema))


def _encodings(leaves: dict[str, pa.DataType]) -> dict[str, Any]:
    chosen = {path: _ENCODINGS[kind.id] for path, kind in leaves.items() if kind.id in _ENCODINGS}
    if leaves.get("timecode") == pa.string():  # each starts as the one before it does
        chosen["timecode"] = "DELTA_BYTE_ARRAY"
    return {"column_encoding": chosen, "use_dictionary": [path for path in leaves if path not in chosen]}


def _leaves(fields: Iterable[pa.Field]) -> dict[str, pa.DataType]:
    """The type of each Parquet column, by its path."""

    def walk(path: str, kind: pa.DataType) -> Iterator[tuple[str, pa.DataType]]:
        if isinstance(kind, pa.MapType):
            yield from walk(f"{path}.key_value.key", kind.key_type)
            yield from walk(f"{path}.key_value.value", kind.item_type)
        elif isinstance(kind, pa.ListType):
            yield from walk(f"{path}.list.element", kind.value_type)
        else:
            yield path, kind

    return dict(leaf for field in fields for leaf in walk(field.name, field.type))
