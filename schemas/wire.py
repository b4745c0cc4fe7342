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

MAX_RECORD_BYTES = 4_000_000
MAX_CHECKPOINT_BYTES = 16_000_000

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
    # This bounds declared lengths too. Nothing is set aside for a string or an array before its bytes are read, and
    # in our schemas each item takes a byte or more, so a false length soon runs into the record's end.
    limit = MAX_CHECKPOINT_BYTES if writer.name == "Checkpoint" else MAX_RECORD_BYTES
    if len(body) > limit:
        raise RecordError(f"a {writer.name} of {len(body):,} bytes is past the limit of {limit:,}")
    # Avro's schema resolution would double the cost of reading an old tap's records.
    defaults = catalogue.appended_defaults(writer)
    reader = catalogue.latest(writer.name).parsed if defaults is None else None
    source = BytesIO(body)
    try:
        datum = cast(Datum, fastavro.schemaless_reader(source, writer.parsed, reader))
        if source.tell() != len(body):
            raise ValueError("bytes follow its end")
        return from_datum(writer.name, datum | defaults if defaults else datum)
    except EOFError:
        cause = "it ends too soon, or declares a length that it does not have"
    except IndexError:
        cause = "it ends too soon, or names a choice that its schema does not have"
    except (OverflowError, ValueError) as error:
        cause = str(error)
    raise RecordError(f"a faulty {writer.name}: {cause}")
