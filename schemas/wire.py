"""Records as bytes. Both formats are a header that names the schema, and then Avro's binary encoding.

- Avro's single-object encoding: `C3 01` and the schema's fingerprint.
- Confluent's wire format: `00` and the schema's id in a registry, as four bytes, big-endian.
"""

from io import BytesIO
from typing import cast

import fastavro

from . import catalogue
from .datum import Datum, Record, from_datum, to_datum
from .errors import RecordError

_MARKER = b"\xc3\x01"
_HEADER_BYTES = 10
_CONFLUENT_MARKER = b"\x00"
_CONFLUENT_HEADER_BYTES = 5


def encode(record: Record, schema_id: int | None = None) -> bytes:
    """In Confluent's format where the schema's id is given."""
    schema = catalogue.latest(type(record).__name__)
    out = BytesIO()
    out.write(_MARKER + schema.fingerprint if schema_id is None else _CONFLUENT_MARKER + schema_id.to_bytes(4))
    fastavro.schemaless_writer(out, schema.parsed, to_datum(record))
    return out.getvalue()


def registry_id(data: bytes) -> int | None:
    """None where the record is not in Confluent's format."""
    if data.startswith(_CONFLUENT_MARKER) and len(data) > _CONFLUENT_HEADER_BYTES:
        schema_id = int.from_bytes(data[1:_CONFLUENT_HEADER_BYTES], signed=True)
        return schema_id if schema_id > 0 else None
    return None


def with_fingerprint(data: bytes, fingerprint: bytes) -> bytes:
    """A record in Confluent's format, put into single-object encoding."""
    return _MARKER + fingerprint + data[_CONFLUENT_HEADER_BYTES:]


def decode(data: bytes | None) -> Record:
    """Read a record of any known version. Raises RecordError, and nothing else, on bad bytes."""
    if data is None:
        raise RecordError("the record has no value")
    if (schema_id := registry_id(data)) is not None:
        raise RecordError(f"the record's header names schema {schema_id} of a Schema Registry: set kafka.registry.url")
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
