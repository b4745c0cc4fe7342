"""Records as bytes: Avro single-object encoding, in which a record names its own schema by fingerprint."""

from io import BytesIO
from typing import cast

import fastavro

from . import catalogue
from .datum import Datum, Record, from_datum, to_datum
from .errors import RecordError

_MARKER = b"\xc3\x01"
_HEADER_BYTES = 10


def encode(record: Record) -> bytes:
    schema = catalogue.latest(type(record).__name__)
    out = BytesIO()
    out.write(_MARKER + schema.fingerprint)
    fastavro.schemaless_writer(out, schema.parsed, to_datum(record))
    return out.getvalue()


def decode(data: bytes | None) -> Record:
    """Read a record of any known version. Raises RecordError, and nothing else, on bad bytes."""
    if data is None:
        raise RecordError("the record has no value")
    if len(data) < _HEADER_BYTES:
        raise RecordError(f"the record has {len(data)} bytes, too few for an Avro header")
    if not data.startswith(_MARKER):
        raise RecordError("the record does not start with an Avro single-object header")
    fingerprint = data[len(_MARKER) : _HEADER_BYTES]
    writer = catalogue.by_fingerprint().get(fingerprint)
    if writer is None:
        raise RecordError(f"unknown schema {fingerprint.hex()}: upgrade workers before taps")
    return _read(writer, data[_HEADER_BYTES:])


def _read(writer: catalogue.SchemaVersion, body: bytes) -> Record:
    reader = catalogue.latest(writer.name)
    source = BytesIO(body)
    try:
        datum = fastavro.schemaless_reader(source, writer.parsed, None if reader is writer else reader.parsed)
        if source.tell() != len(body):
            raise ValueError("bytes follow its end")
        return from_datum(writer.name, cast(Datum, datum))
    except (EOFError, IndexError, OverflowError, ValueError) as error:
        raise RecordError(f"a faulty {writer.name}: {error or 'it ends too soon'}") from error
