"""Whatever their encodings, the sink's files and merged ones give every reader each value to the bit."""

from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.records import PAL, START_US
from support.storage import OnDisk, frame_rows
from vqstream.schemas.results import Link, Status
from vqstream.streams.store.compaction import compact
from vqstream.streams.store.parquet import parquet_files

LINKS = [Link("news", "playout", "encoder"), Link("news", "encoder", "transmitter")]
READERS = {
    "duckdb": lambda file: duckdb.read_parquet(str(file), hive_partitioning=False).to_arrow_table(),
    "pyarrow": lambda file: pq.ParquetFile(file).read(),
    "pandas": lambda file: pa.Table.from_pandas(pd.read_parquet(file, dtype_backend="pyarrow")),
    "polars": lambda file: pl.read_parquet(file).to_arrow(),
}


def runs(count):
    """Five frames of each link in turn, with scores that use every bit."""
    random = np.random.default_rng(0)
    for first in range(0, count, 5):
        for link in LINKS:
            frames = range(first, first + 5)
            scores = {"j240_mse": random.random(5).tolist()}
            yield replace(frame_rows(frames), link=link, timecode=list(map(PAL.format, frames)), values=scores)


def awkward_run():
    return replace(
        frame_rows(range(100, 104)),
        notes=("scaled", "пізно"),
        timecode=["", "23:59:59;29", "23:59:59;29", "00:00:00:00"],
        status=[Status.MISSING, Status.MATCHED, Status.EXTRA, Status.MATCHED],
        reference_frame=[2**63 - 1, 0, None, -(2**63)],
        processed_frame=[None, 7, 2**40, 0],
        certain=[None, False, None, True],
        coded_bytes=[None, 1, 2**31, 0],
        values={"j240_psnr": [None, -0.0, 5e-324, 1.7976931348623157e308]},
    )


def written(parent, flushes):
    place = OnDisk(parent)
    for rows in flushes:
        for name, data in parquet_files(rows):
            place.folder.write(name, data)
    return place


@pytest.mark.parametrize("reader", READERS)
def test_each_reader_gets_the_values_that_were_written(tmp_path, reader):
    rows = [*runs(20), awkward_run()]
    plain = ("timecode", "status", "reference_frame", "processed_frame", "offset_frames", "aligned_by", "certain")
    scores = ("j240_mse", "j240_psnr", "vmaf_score")
    expected = [
        (
            *(*run.link, run.time_us[at], list(run.notes), run.coded_bytes[at] if run.coded_bytes else None),
            *(value.value if isinstance(value := getattr(run, name)[at], Status) else value for name in plain),
            *(run.values[name][at] if name in run.values else None for name in scores),
        )
        for run in rows
        for at in range(len(run.status))
    ]

    def read():
        for name in place.tables():
            table = READERS[reader](place.root / name)
            table = table.append_column("time_us", table["time"].cast(pa.int64()))
            names = [*Link._fields, "time_us", "notes", "coded_bytes", *plain, *scores]
            yield from (tuple(row.values()) for row in table.select(names).to_pylist())

    place = written(tmp_path, [rows[:3], rows[3:]])
    assert sorted(map(repr, read())) == sorted(map(repr, expected))
    assert compact(place.folder).written == 1
    assert sorted(map(repr, read())) == sorted(map(repr, expected))


def test_a_merged_row_takes_little_more_than_its_scores(tmp_path):
    rows = list(runs(5000))
    place = written(tmp_path, [rows[at : at + 300] for at in range(0, len(rows), 300)])
    compact(place.folder)
    (name,) = place.tables()
    group = pq.read_metadata(place.root / name).row_group(0)
    columns = [column for column in map(group.column, range(group.num_columns)) if column.path_in_schema != "j240_mse"]
    assert sum(column.total_compressed_size for column in columns) < group.num_rows


def test_rows_either_side_of_midnight_go_to_their_own_dates(tmp_path):
    midnight_us = START_US + 6 * 3600 * 10**6
    place = written(tmp_path, [[frame_rows(range(3), start_us=midnight_us - 40_001)]])
    frames = {name.split("/")[1]: pq.read_metadata(place.root / name).num_rows for name in place.tables()}
    assert frames == {"date=2026-03-01": 2, "date=2026-03-02": 1}
