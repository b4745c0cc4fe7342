"""The file operations, and the files of a writer that has no ledger."""

import os
from datetime import UTC, datetime
from functools import partial
from itertools import count

import pytest

from support.steps import killed_at
from support.storage import frame_rows
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.streams.store.folder import Folder
from vqstream.streams.store.parquet import sole_writer
from vqstream.streams.store.settings import ResultsSettings


def write(place, *rows):
    writer = sole_writer(place.folder)
    writer.add(rows)
    writer.flush()


def test_both_kinds_of_storage_answer_alike(new_place):
    folder = new_place().folder
    assert (folder.names(), folder.read("a/one")) == ([], None)
    assert [folder.create("a/one", data) for data in (b"first", b"second")] == [True, False]
    folder.write("a/b/two", b"22")
    folder.write("ab", b"")
    assert folder.names() == ["a", "ab"]
    assert folder.sizes("a") == {"a/b": 0, "a/one": 5}
    for _ in range(2):
        folder.move("a/one", "c/one")
        folder.delete("a/b/two")
    assert [folder.read(name) for name in ("a/one", "c/one", "a/b/two")] == [None, b"first", None]


def test_a_file_is_invisible_until_it_is_complete(new_place):
    for step in count():
        place = new_place()
        if not killed_at(step, partial(write, place, frame_rows(range(3)))):
            break
        assert place.frames() in ([], [0, 1, 2])
        assert not [name for name in place.litter() if name.endswith(".parquet")]
    assert step > 3
    assert (place.frames(), place.litter()) == ([0, 1, 2], [])


def test_rows_are_split_at_utc_midnight(new_place):
    start_us = int(datetime(2026, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()) * 10**6
    write(place := new_place(), frame_rows(range(30), start_us=start_us))
    old, new = place.tables()
    assert old.startswith("frames/date=2026-12-31/channel=news/")
    assert new.startswith("frames/date=2027-01-01/channel=news/")
    place.folder.delete(old)
    assert place.frames() == [25, 26, 27, 28, 29]


def test_a_file_where_a_folder_should_be_is_named(tmp_path):
    (tmp_path / "results").touch()
    with pytest.raises(ServiceError, match="results is a file, not a folder"):
        Folder(tmp_path / "results").check_writable()


def test_an_address_is_the_same_however_it_is_spelt(tmp_path):
    (tmp_path / "link").symlink_to("results")
    spellings = (tmp_path / "results", f"{tmp_path}/other/../results/", tmp_path / "link")
    assert {Folder(path).address for path in spellings} == {f"{os.path.realpath(tmp_path)}/results/"}
    assert {Folder(url).address for url in ("s3://media/vq", "S3://media//vq/")} == {"s3://media/vq/"}


@pytest.mark.parametrize("url", ["gs://media/vq", "s3://", "s3:/media/vq", "s3://media/../vq", "s3://me:hunter2@media"])
def test_other_urls_are_not_taken_for_folders(url):
    for use in (Folder, lambda path: ResultsSettings.read({"path": path})):
        with pytest.raises(InputError, match="is neither a folder nor s3://BUCKET/PREFIX") as refusal:
            use(url)
        assert "hunter2" not in str(refusal.value)
