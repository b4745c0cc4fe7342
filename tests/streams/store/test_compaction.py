"""`compact` loses and doubles nothing: killed, beside a sink, or beside itself."""

import errno
import os
from functools import cache, partial
from itertools import count

import duckdb
import pyarrow.parquet as pq
import pytest

from support.cli import refusal, run
from support.records import START_US, Joined, batches, programme
from support.steps import killed_at, overtaken_at
from support.storage import InBucket, OnDisk, frame_rows
from support.tables import read_tables
from vqstream.schemas.control import Reason
from vqstream.schemas.results import DecisionRow
from vqstream.streams.store import compaction, disk
from vqstream.streams.store.compaction import compact
from vqstream.streams.store.ledger import Ledger, Progress
from vqstream.streams.store.parquet import parquet_files

HOME = "frames/date=2026-03-01/channel=news"


@cache
def file_of(frame):
    ((_, data),) = parquet_files([frame_rows([frame])])
    return data


def filled(place, files=2):
    """Each file holds the one frame with its number."""
    for frame in range(files):
        place.folder.write(f"{HOME}/{frame}.parquet", file_of(frame))
    return place


def commit(place, frame):
    ledger = Ledger(place.folder, 0)
    if ledger.progress.next_offset <= frame:
        assert ledger.commit(Progress(next_offset=frame + 1), [(f"{HOME}/{frame}.parquet", file_of(frame))])


def test_the_command_leaves_the_same_rows_and_schemas_in_one_zstd_file_a_folder(tmp_path):
    place, pictures = OnDisk(tmp_path), programme(80)
    rows = Joined(*batches("a", pictures), *batches("b", pictures[:-5])).rows
    rows.append(DecisionRow(rows[0].link, START_US, "", START_US, 40, "j240", "learnt", 37, 900, Reason.IN_BAND, ""))
    for row in [*rows, *rows, frame_rows([7], "sport"), frame_rows([8], start_us=START_US + 86_400 * 10**6)]:
        for name, data in parquet_files([row]):
            place.folder.write(name, data)

    def schemas():
        return {name.rsplit("/", 1)[0]: pq.read_schema(place.root / name) for name in place.tables()}

    names, tables, before = set(place.tables()), read_tables(place.root), schemas()
    assert all(tables.values())
    assert run("compact", "--results", place.root).stdout == f"Merged {len(names) - 2} files into 4.\n"
    assert (read_tables(place.root), schemas(), len(place.tables()), place.litter()) == (tables, before, 6, [])
    merged = [pq.read_metadata(place.root / name).row_group(0) for name in set(place.tables()) - names]
    assert {group.column(at).compression for group in merged for at in range(group.num_columns)} == {"ZSTD"}
    assert run("compact", "--results", place.root).stdout == "Nothing to merge.\n"


def test_model_columns_that_only_some_files_have_are_kept(tmp_path):
    place = OnDisk(tmp_path)
    for row in (frame_rows([0], old_score=1.5), frame_rows([1]), frame_rows([2], new_score=2.5, j240_mse=3.0)):
        place.folder.write(*next(parquet_files([row])))
    compact(place.folder)
    (name,) = place.tables()
    query = "SELECT old_score, new_score, j240_mse FROM read_parquet(?) ORDER BY time"
    rows = duckdb.execute(query, [str(place.root / name)]).fetchall()
    assert rows == [(1.5, None, None), (None, None, None), (None, 2.5, 3.0)]


def test_a_merge_is_bounded_in_bytes_files_and_rows(tmp_path, monkeypatch):
    merges, merged = [], compaction._merged
    monkeypatch.setattr(compaction, "_merged", lambda files: merges.append(files) or merged(files))
    monkeypatch.setattr(compaction, "MAX_DELETES", 4)
    monkeypatch.setattr(compaction, "MAX_ROWS", 4)
    compact((place := filled(OnDisk(tmp_path), 10)).folder)
    assert [len(files) for files in merges] == [4, 4, 4]
    (name,) = place.tables()
    metadata = pq.read_metadata(place.root / name)
    assert max(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)) == 4
    assert place.frames() == list(range(10))

    merges.clear()
    monkeypatch.setattr(compaction, "SMALL_BYTES", small := round(1.6 * len(file_of(0))))
    (place := filled(OnDisk(tmp_path), 6)).folder.write(f"{HOME}/large.parquet", large := bytes(small))
    compact(place.folder)
    assert len(merges[0]) == 3
    assert all(sum(map(len, files.values())) <= 2 * small for files in merges)
    assert place.read(f"{HOME}/large.parquet") == large


def test_on_a_disk_a_reader_sees_each_row_once_after_a_kill_at_any_step(tmp_path):
    file_counts = set()
    for step in count():
        place = filled(OnDisk(tmp_path), 3)
        place.folder.write(f"{HOME}/notes.txt", b"not a table")
        if not killed_at(step, partial(compact, place.folder)):
            break
        assert place.frames() == [0, 1, 2]
        file_counts.add(len(place.tables()))
        commit(place, 3)
        assert place.frames() == [0, 1, 2, 3]
        compact(place.folder)
        assert (place.frames(), len(place.tables()), place.litter()) == ([0, 1, 2, 3], 1, [f"{HOME}/notes.txt"])
    assert file_counts == {3, 1}


def test_finishing_a_killed_run_may_be_killed_too(tmp_path):
    for step in count(0, 4):
        place = filled(OnDisk(tmp_path))
        if not killed_at(step, partial(compact, place.folder)):
            break
        for again in range(0, 100, 3):
            if not killed_at(again, partial(compact, place.folder)):
                break
            assert place.frames() == [0, 1]
        assert (place.frames(), len(place.tables()), place.litter()) == ([0, 1], 1, [])
    assert step > 10


def test_with_no_exchange_a_kill_doubles_rows_only_until_the_next_run(new_place, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))  # as NFS does

    monkeypatch.setattr(disk, "_exchange", refuse)
    doubled = 0
    for step in count():
        place = filled(new_place())
        if not killed_at(step, partial(compact, place.folder)):
            break
        frames = place.frames()
        assert set(frames) == {0, 1}
        doubled += len(frames) > 2
        compact(place.folder)
        assert (place.frames(), len(place.tables()), place.litter()) == ([0, 1], 1, [])
    assert doubled == 1 if isinstance(place, InBucket) else doubled > 0


@pytest.mark.parametrize(
    ("first", "second"), [("compact", "compact"), ("compact", "sink"), ("sink", "compact")], ids=lambda name: name
)
def test_one_overtaken_by_another_at_any_step(new_place, first, second):
    for step in count():
        place = filled(new_place())
        actions = {"compact": partial(compact, place.folder), "sink": partial(commit, place, 2)}
        if not overtaken_at(step, actions[first], actions[second]):
            break
        assert place.frames() == ([0, 1] if first == second else [0, 1, 2])
    assert step > 5


def test_what_a_killed_sink_half_moved_is_not_merged_and_then_moved_again(new_place):
    for step in count():
        place = filled(new_place())
        if not killed_at(step, partial(commit, place, 2)):
            break
        compact(place.folder)
        commit(place, 2)
        assert place.frames() == [0, 1, 2]
    assert step > 3


def test_a_file_that_arrives_just_before_the_exchange_stays(tmp_path, monkeypatch):
    place, exchange = filled(OnDisk(tmp_path)), disk._exchange

    def copy_in_and_exchange(*folders):
        (place.root / HOME / "restored.parquet").write_bytes(file_of(2))
        exchange(*folders)

    monkeypatch.setattr(disk, "_exchange", copy_in_and_exchange)
    (place.root / HOME).chmod(0o2770)
    compact(place.folder)
    assert place.frames() == [0, 1, 2]
    assert (place.root / HOME).stat().st_mode & 0o7777 == 0o2770


def test_damaged_files_are_named_and_left_while_the_others_are_merged(tmp_path):
    place = filled(OnDisk(tmp_path))
    damaged = {"cut": file_of(2)[:-20], "zeroed": b"PAR1" + bytes(200) + file_of(3)[204:]}
    for name, data in damaged.items():
        place.folder.write(f"{HOME}/{name}.parquet", data)
    line = refusal("compact", "--results", place.root)
    for name, data in damaged.items():
        assert f"{HOME}/{name}.parquet: " in line
        assert place.read(f"{HOME}/{name}.parquet") == data
        place.folder.delete(f"{HOME}/{name}.parquet")
    assert (place.frames(), len(place.tables())) == ([0, 1], 1)


def test_a_folder_with_no_tables_is_refused(tmp_path):
    assert refusal("compact", "--results", tmp_path / "typo").endswith("typo holds no tables")
    assert not (tmp_path / "typo").exists()
