"""An NFS client repeats a request whose answer was lost, and reports the second answer. See link(2), under BUGS."""

import errno
import os

import pytest

from support.storage import OnDisk, frame_rows
from support.video import footage, read_clip, write_clip
from vqstream.streams.store import disk
from vqstream.streams.store.compaction import compact
from vqstream.streams.store.ledger import Ledger, Progress
from vqstream.streams.store.nfs import link, rename
from vqstream.streams.store.parquet import parquet_files
from vqstream.streams.transcoding.run import transcode

CALLS = ["link", "rename", "replace", "mkdir", "unlink", "rmdir"]


def repeat(patch, names, between=lambda *_: None):
    def twice(call):
        def repeated(*arguments, **keywords):
            call(*arguments, **keywords)
            between(*arguments)
            call(*arguments, **keywords)

        return repeated

    for name in names:
        patch.setattr(os, name, twice(getattr(os, name)))


def commit(place, frame):
    return Ledger(place.folder, 0).commit(Progress(next_offset=frame + 1), parquet_files([frame_rows([frame])]))


@pytest.mark.parametrize("exchanges", [True, False])
@pytest.mark.parametrize("names", [*([name] for name in CALLS), CALLS], ids="+".join)
def test_commits_and_merges_stand(tmp_path, monkeypatch, names, exchanges):
    def refuse(*_):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    place = OnDisk(tmp_path)
    with monkeypatch.context() as patch:
        if not exchanges:
            patch.setattr(disk, "_exchange", refuse)
        repeat(patch, names)
        place.folder.check_writable()
        assert [commit(place, frame) for frame in range(3)] == [True] * 3
        assert place.frames() == [0, 1, 2]
        compact(place.folder)
    assert (place.frames(), len(place.tables()), place.litter()) == ([0, 1, 2], 1, [])


def test_a_commit_stands_where_a_reader_cleared_its_draft_away_before_the_repeat(tmp_path, monkeypatch):
    place = OnDisk(tmp_path)
    repeat(monkeypatch, ["link"], between=lambda *_: Ledger(place.folder, 0))
    assert commit(place, 0)
    assert place.frames() == [0]


def test_a_transcode_stands(tmp_path, monkeypatch):
    source = write_clip(tmp_path / "source.mov", footage(count=3, size=(64, 48)))
    repeat(monkeypatch, ["rename", "replace"])
    transcode(source, tmp_path / "coded.ts", codec="mpeg2", bit_rate=1e5, tries=1)
    assert len(read_clip(tmp_path / "coded.ts")) == 3


def test_real_failures_are_still_failures(tmp_path):
    for name in ("one", "other"):
        (tmp_path / name).touch()
    with pytest.raises(FileExistsError):
        link(tmp_path / "one", tmp_path / "other")
    for source, target in (("absent", "other"), ("one", "absent/other")):
        with pytest.raises(FileNotFoundError):
            rename(tmp_path / source, tmp_path / target)
