"""A segment: a range of one partition's offsets, as an Avro object container file.

Records are stored decoded, so that the schema in the file's header is all that a reader needs.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple, cast

import fastavro
from fastavro.read import SchemaResolutionError

from vqstream.schemas import catalogue, wire
from vqstream.schemas.datum import Datum, Record, from_datum, to_datum
from vqstream.schemas.errors import InputError

from ..kafka.reader import Entry

KINDS = {
    "features": ("FeatureBatch", "Tick"),
    "frames": ("FrameChunk",),  # after the features, so that it reaches as far as they point
    "results": ("ResultBatch",),
    "alarms": ("Alarm",),
    "control": ("Recommendation",),
    "dead_letters": ("DeadLetter",),
}
"""The topics that are archived, and the types of record that belong on each."""

_NEXT_OFFSET, _REMOVED, _CHECKSUM = "vqstream.next_offset", "vqstream.removed", "vqstream.sha256"
_BLANK_CHECKSUM = "0" * 64
_BLOCK_BYTES = 256_000

Stored = tuple[Entry, Record | None]
"""A log entry and its record. Where there is no record, the entry's value is all that there is."""


class SegmentHeader(NamedTuple):
    next_offset: int
    """Where the next segment starts."""
    removed: int
    """How many offsets of the segment retention had removed before they could be copied."""


@cache
def _field(type_name: str) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", "_", type_name).lower()


@cache
def _schema(kind: str) -> dict[str, Any]:
    """A field for each type of record: query engines read that more easily than a union of records."""
    records = [
        {"name": _field(name), "type": ["null", json.loads(catalogue.latest(name).text)], "default": None}
        for name in KINDS[kind]
    ]
    return {
        "type": "record",
        "name": "vqstream.ArchivedRecord",
        "fields": [
            {"name": "partition", "type": "int"},
            {"name": "offset", "type": "long"},
            {"name": "timestamp_ms", "type": "long", "doc": "Kafka's timestamp: milliseconds since 1970, UTC."},
            {"name": "key", "type": ["null", "bytes"]},
            *records,
            {"name": "raw", "type": ["null", "bytes"], "doc": "The value, where no field above could hold it."},
        ],
    }


def pack(kind: str, stored: Iterable[Stored], header: SegmentHeader) -> bytes:
    out = BytesIO()
    metadata = {_NEXT_OFFSET: str(header.next_offset), _REMOVED: str(header.removed), _CHECKSUM: _BLANK_CHECKSUM}
    fastavro.writer(
        out,
        _schema(kind),
        (_datum(kind, *item) for item in stored),
        codec="deflate",  # the one codec that every Avro reader must have
        codec_compression_level=1,
        sync_interval=_BLOCK_BYTES,
        metadata=metadata,
    )
    data = out.getvalue()
    return data.replace(_checksum_entry(_BLANK_CHECKSUM), _checksum_entry(hashlib.sha256(data).hexdigest()), 1)


def _checksum_entry(checksum: str) -> bytes:
    """As the header has it: the key, the value's length of 64 as an Avro long, and the value."""
    return _CHECKSUM.encode() + b"\x80\x01" + checksum.encode()


def _datum(kind: str, entry: Entry, record: Record | None) -> Datum:
    datum: Datum = {"partition": entry.partition, "offset": entry.offset, "timestamp_ms": entry.stamp_ms}
    name = type(record).__name__
    if record is None or name not in KINDS[kind]:
        return datum | {"key": entry.key, "raw": entry.value}
    return datum | {"key": entry.key, "raw": None, _field(name): (f"vqstream.{name}", to_datum(record))}


class Segment:
    """Raises InputError on a file that is not whole."""

    def __init__(self, name: str, data: bytes) -> None:
        self._name, self._data = name, data
        # Avro's deflate blocks have no checksum, and a file cut between two blocks looks complete.
        found = re.search(re.escape(_checksum_entry("")) + b"([0-9a-f]{64})", data)
        blanked = found and data.replace(found[0], _checksum_entry(_BLANK_CHECKSUM), 1)
        if not found or not blanked or hashlib.sha256(blanked).hexdigest() != found[1].decode():
            raise InputError(f"{name} is damaged, or is no file of an archive: restore it from a backup")
        metadata = fastavro.reader(BytesIO(data)).metadata
        self.header = SegmentHeader(int(metadata[_NEXT_OFFSET]), int(metadata[_REMOVED]))

    def read(self, kind: str) -> Iterator[Stored]:
        source = BytesIO(self._data)
        reader = fastavro.reader(source)
        if _canonical(reader.writer_schema) != _canonical(_schema(kind)):  # resolving schemas is slow
            source.seek(0)
            reader = fastavro.reader(source, _schema(kind))
        try:
            for datum in cast(Iterable[Datum], reader):
                entry = Entry(datum["partition"], datum["offset"], datum["timestamp_ms"], datum["key"], datum["raw"])
                yield entry, _record(kind, datum)
        except SchemaResolutionError:
            raise InputError(f"{self._name} holds other records than this version can read as {kind}") from None


def _canonical(schema: Any) -> str:
    return fastavro.schema.to_parsing_canonical_form(schema)


def _record(kind: str, datum: Datum) -> Record | None:
    with suppress(InputError):
        for name in KINDS[kind]:
            if (held := datum[_field(name)]) is not None:
                return from_datum(name, held)
        return wire.decode(datum["raw"])  # it may be of a version that the archiver did not know
    return None
