"""The manual's definitions for Trino and Hive have the columns and types of the files."""

import re

import pyarrow as pa
import pytest

from support.shared import ROOT
from vqstream.operators.models.catalogue import stored_columns
from vqstream.schemas.tables import to_tables

PAGE = (ROOT / "docs/reference/trino.md").read_text()
SCHEMAS = {name: table.schema for name, table in to_tables([], stored_columns()).items()}
TYPES = {
    pa.string(): ("varchar", "string"),
    pa.bool_(): ("boolean", "boolean"),
    pa.int32(): ("integer", "int"),
    pa.int64(): ("bigint", "bigint"),
    pa.float64(): ("double", "double"),
    pa.timestamp("us", tz="UTC"): ("timestamp(6)", "timestamp"),
    pa.list_(pa.string()): ("array(varchar)", "array<string>"),
    pa.list_(pa.list_(pa.float32())): ("array(array(real))", "array<array<float>>"),
    pa.map_(pa.string(), pa.float64()): ("map(varchar, double)", "map<string, double>"),
}
"""Trino's name for each, and Hive's."""


def columns(text):
    return [tuple(column.replace("`", "").split(maxsplit=1)) for column in re.split(r",(?![^(]*\))", text.strip())]


def stored(table, dialect):
    return [(field.name, TYPES[field.type][dialect]) for field in SCHEMAS[table] if field.name != "channel"]


@pytest.mark.parametrize("table", SCHEMAS)
def test_trino_s_tables(table):
    body, options = re.search(rf"CREATE TABLE {table} \((.*?)\n\) WITH \((.*?)\);", PAGE, re.DOTALL).groups()
    assert columns(body) == [*stored(table, 0), ("date", "date"), ("channel", "varchar")]
    assert "partitioned_by = ARRAY['date', 'channel']" in options
    assert f"/results/{table}'" in options
    assert f"sync_partition_metadata('vqstream', '{table}', 'FULL')" in PAGE


def test_hive_s_table_and_types():
    body, keys = re.search(r"EXTERNAL TABLE events \((.*?)\n\)\s+PARTITIONED BY \((.*?)\)", PAGE, re.DOTALL).groups()
    assert (columns(body), columns(keys)) == (stored("events", 1), [("date", "date"), ("channel", "string")])
    assert set(re.findall(r"\| `(.*)` \| `(.*)` \|", PAGE)) == {pair for pair in TYPES.values() if len(set(pair)) == 2}
