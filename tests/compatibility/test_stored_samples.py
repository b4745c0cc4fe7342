"""The records, the archive and the tables that release 0.1 wrote still open whole."""

import shutil

import fastavro
import pyarrow.parquet as pq
import pytest

from support.cli import call_json, run
from support.samples import SAMPLE, assert_same_rows, stored_records
from support.tables import read_tables
from vqstream.schemas import wire

RECORD_TYPES = {
    "features": {"FeatureBatch", "Tick"},
    "frames": {"FrameChunk"},
    "results": {"ResultBatch"},
    "checkpoints": {"Checkpoint"},
    "frame_checkpoints": {"Checkpoint"},
    "alarms": {"Alarm"},
    "control": {"Recommendation"},
    "dead_letters": {"DeadLetter"},
}


def decoded(topic):
    return [wire.decode(record.value) for record in stored_records(topic) if record.value != b"not a record"]


@pytest.mark.parametrize("topic", RECORD_TYPES)
def test_every_record_decodes(topic):
    assert {type(record).__name__ for record in decoded(topic)} == RECORD_TYPES[topic]


def test_records_hold_what_the_taps_were_given():
    film = [each for each in decoded("features") if (each.channel, getattr(each, "node", "")) == ("film", "playout")]
    assert [label for batch in film for label in batch.labels] == list(range(900_000, 900_300))
    assert len(decoded("frames")[0].data) == 72 * 72 * 3 // 2
    assert [letter.value for letter in decoded("dead_letters")] == [b"not a record"]


@pytest.mark.parametrize(("topic", "field"), [("alarms", "alarm"), ("control", "recommendation")])
def test_records_hold_what_plain_avro_reads_from_the_archive(topic, field):
    (file,) = SAMPLE.glob(f"archive/vq.{topic}/*/0/*.avro")
    with file.open("rb") as stream:
        archived = [entry[field] for entry in fastavro.reader(stream)]
    assert archived
    for record, fields in zip(decoded(topic), archived, strict=True):
        assert {name: getattr(record, name) for name in fields} == fields


def test_the_archive_replays_to_the_stored_rows(tmp_path):
    archive = shutil.copytree(SAMPLE / "archive", tmp_path / "archive")
    run("replay", "--config", SAMPLE / "chain.toml", "--archive", archive, "--out", tmp_path / "replayed")
    assert_same_rows(read_tables(tmp_path / "replayed"), read_tables(SAMPLE / "tables"))
    for name in ("frames", "scores", "events", "decisions"):
        old, new = (
            pq.read_schema(next(at.glob(f"{name}/*/*/*.parquet"))) for at in (SAMPLE / "tables", tmp_path / "replayed")
        )
        assert [new.field(column).type for column in old.names] == old.types


def test_the_tables_answer_queries_before_and_after_compaction(tmp_path):
    """The incidents are the faults that make.py put in."""
    tables = shutil.copytree(SAMPLE / "tables", tmp_path / "tables")
    sql = "SELECT channel, to_node, kind, frames FROM incidents ORDER BY ALL"
    incidents = call_json("query", sql, "--results", tables)
    assert [tuple(row.values()) for row in incidents] == [
        ("film", "encoder", "low_quality", 150),
        ("film", "transmitter", "freeze", 60),
        ("news", "encoder", "freeze", 80),
        ("news", "transmitter", "black", 60),
        ("studio", "encoder", "freeze", 35),
    ]
    files = len(list(tables.rglob("*.parquet")))
    run("compact", "--results", tables)
    assert len(list(tables.rglob("*.parquet"))) < files
    assert call_json("query", sql, "--results", tables) == incidents
    assert_same_rows(read_tables(tables), read_tables(SAMPLE / "tables"))
