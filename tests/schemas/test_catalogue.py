"""The schemas, as Apache Avro's own Python library sees them."""

import json
from io import BytesIO
from itertools import combinations_with_replacement

import avro.io
import avro.schema
import fastavro
import pytest
from avro.compatibility import ReaderWriterCompatibilityChecker

from support.specimens import specimens
from vqstream.schemas import catalogue, wire
from vqstream.schemas.datum import from_datum, to_datum

NAMES = sorted({schema.name for schema in catalogue.versions()})


def faults(texts):
    """Why some version, given oldest first, cannot read an earlier one."""
    schemas = map(avro.schema.parse, texts)
    return [
        fault.name
        for writer, reader in combinations_with_replacement(schemas, 2)
        for fault in ReaderWriterCompatibilityChecker().get_compatibility(reader, writer).incompatibilities
    ]


def tick_with(*fields):
    schema = json.loads(catalogue.latest("Tick").text)
    return json.dumps(schema | {"fields": [*schema["fields"], *fields]})


@pytest.mark.parametrize("name", NAMES)
def test_each_version_reads_all_earlier_ones(name):
    history = [schema for schema in catalogue.versions() if schema.name == name]
    assert [schema.version for schema in history] == list(range(1, len(history) + 1))
    assert len({schema.fingerprint for schema in history}) == len(history)
    assert faults(schema.text for schema in history) == []


def test_that_check_can_fail():
    required = {"name": "site", "type": "string"}
    optional = required | {"default": ""}
    assert faults([tick_with(), tick_with(optional)]) == []
    assert faults([tick_with(), tick_with(required)]) == ["reader_field_missing_default_value"]
    assert faults([tick_with(required), tick_with(required | {"type": "long"})]) == ["type_mismatch"]
    # Each of these reads the one before it, but the last does not read the first.
    assert faults([tick_with(), tick_with(optional), tick_with(required)]) == ["reader_field_missing_default_value"]


@pytest.mark.parametrize("record", specimens(), ids=lambda record: type(record).__name__)
def test_our_bytes_are_those_of_apache_avro(record):
    schema = avro.schema.parse(catalogue.latest(type(record).__name__).text)
    data = wire.encode(record)
    assert data[:10] == b"\xc3\x01" + schema.fingerprint()
    datum = avro.io.DatumReader(schema).read(avro.io.BinaryDecoder(BytesIO(data[10:])))
    assert datum.keys() <= to_datum(record).keys()
    avro.io.DatumWriter(schema).write(datum, avro.io.BinaryEncoder(theirs := BytesIO()))
    assert theirs.getvalue() == data[10:]
    assert wire.decode(data[:10] + theirs.getvalue()) == record


def item_types(node):
    if isinstance(node, dict):
        yield from [node["items"]] if node.get("type") == "array" else []
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from item_types(child)


def test_every_array_item_takes_a_byte():
    """`wire` relies on it: ten bytes could declare 2**62 items that take none, and reading them would never end."""
    items = [item for schema in catalogue.versions() for item in item_types(json.loads(schema.text))]
    assert "bytes" in items
    for item in items:
        assert item not in ("null", {"type": "null"})
        if isinstance(item, dict) and item["type"] == "record":
            assert any(field["type"] in ("string", "int", "long", "bytes") for field in item["fields"])


@pytest.mark.parametrize("record", specimens(), ids=lambda record: type(record).__name__)
def test_earlier_versions_are_read_as_apache_avro_resolves_them(record):
    name = type(record).__name__
    latest = catalogue.latest(name)
    for version in (each for each in catalogue.versions() if each.name == name):
        fastavro.schemaless_writer(out := BytesIO(), version.parsed, to_datum(record))
        reader = avro.io.DatumReader(avro.schema.parse(version.text), avro.schema.parse(latest.text))
        resolved = reader.read(avro.io.BinaryDecoder(BytesIO(out.getvalue())))
        assert wire.decode(b"\xc3\x01" + version.fingerprint + out.getvalue()) == from_datum(name, resolved)
