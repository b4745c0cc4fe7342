"""Whatever an earlier version stored still opens whole. tests/samples/make.py says how the samples were made.

Each holds one link of 60 frames, of which the processed side lacks frame 30.
"""

import shutil
from collections import Counter

import pyarrow.parquet as pq
import pytest

from support.cli import run
from support.shared import ROOT
from support.tables import read_tables
from vqstream.operators.models import stored_columns
from vqstream.schemas import wire
from vqstream.schemas.results import FrameRows
from vqstream.schemas.tables import to_tables
from vqstream.streams import load_config
from vqstream.streams.archive.container import Container
from vqstream.streams.joining import LogJoin
from vqstream.streams.store.folder import Folder
from vqstream.streams.store.ledger import Ledger

STATUSES = {"matched": 59, "missing": 1}


@pytest.fixture(params=sorted(file.parent.name for file in ROOT.glob("tests/samples/*/chain.toml")))
def sample(request, tmp_path):
    return shutil.copytree(ROOT / "tests/samples" / request.param, tmp_path / "sample")


def test_records(sample):
    records = {file.name: wire.decode(file.read_bytes()) for file in (sample / "records").iterdir()}
    assert [type(record).__name__ for record in records.values()] == list(records)
    assert records["FeatureBatch"].labels == list(range(900_000, 900_005))
    assert records["ResultBatch"].rows[0].timecode[0] == "10:00:00:00"
    assert (records["Tick"].channel, records["DeadLetter"].value) == ("news", b"not a record")
    assert (records["Recommendation"].reason, records["Alarm"].kind) == ("unreachable", "low_quality")
    assert len(records["FrameChunk"].data) == 32 * 32 * 3 // 2


def test_a_join_goes_on_from_the_checkpoint(sample):
    checkpoint = wire.decode((sample / "records/Checkpoint").read_bytes())
    files = sorted(sample.glob("archive/vq.features/*/0/*.avro"))
    log = [item for file in files for item in Container(file.name, file.read_bytes()).read("features") if item[1]]
    join = LogJoin(load_config(sample / "chain.toml").channels)
    needed = join.restore(checkpoint)
    assert needed and not join.refill((entry.offset, record) for entry, record in log if entry.offset in needed)
    rows = [row for item in log if item[0].offset >= checkpoint.next_offset for row in join.feed(*item)]
    assert Counter(status for row in rows if isinstance(row, FrameRows) for status in row.status) == STATUSES


def test_the_archive_replays_to_the_stored_rows(sample):
    run("replay", "--config", sample / "chain.toml", "--archive", sample / "archive", "--out", sample / "replayed")
    replayed = read_tables(sample / "replayed")
    for table, stored in read_tables(sample / "tables").items():
        assert stored
        for old, new in zip(stored, replayed[table], strict=True):
            for column, value in old.items():
                if column not in ("parts", "damage_map"):  # reals in lists, which `value` sums up
                    assert new[column] == (pytest.approx(value) if isinstance(value, float) else value)


def test_the_tables_keep_every_column_and_the_ledger_its_place(sample):
    for name, table in to_tables([], stored_columns()).items():
        for file in sample.glob(f"tables/{name}/*/*/*.parquet"):
            assert all(field.type == table.schema.field(field.name).type for field in pq.read_schema(file))
    assert Counter(row["status"] for row in read_tables(sample / "tables")["frames"]) == STATUSES
    progress = Ledger(Folder(sample / "tables"), 0).progress
    assert progress.position >= wire.decode((sample / "records/ResultBatch").read_bytes()).position
