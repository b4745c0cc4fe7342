"""Each row once, whoever is killed or overtaken. An offset here stands for the frame with that number."""

from contextlib import suppress
from functools import partial
from itertools import count

import pytest

from support.steps import killed_at, overtaken_at
from support.storage import InBucket, OnDisk, frame_rows
from vqstream.schemas.errors import ServiceError
from vqstream.streams.store.bucket import Bucket
from vqstream.streams.store.ledger import Ledger, Progress
from vqstream.streams.store.parquet import parquet_files


def sink(place, *ends):
    """As the worker's sink: commits the frames up to each end, in two files, and starts again where it is beaten."""
    ledger = Ledger(place.folder, 0)
    for end in ends:
        while frames := range(ledger.progress.next_offset, end):
            rows = [frame_rows(frames[::2], "news"), frame_rows(frames[1::2], "sport")]
            if not ledger.commit(Progress(next_offset=end), parquet_files(rows)):
                ledger = Ledger(place.folder, 0)


def test_a_writer_killed_at_any_step_loses_and_doubles_nothing(new_place):
    seen = set()
    for step in count():
        sink(place := new_place(), 2)
        if not killed_at(step, partial(sink, place, 4)):
            break
        seen.add(tuple(place.frames()))  # every file that the glob finds is whole
        assert not [name for name in place.litter() if name.endswith(".parquet")]
        sink(place, 6)
        assert place.frames() == list(range(6))
        assert place.litter() == []
    assert seen == {(0, 1), (0, 1, 2), (0, 1, 2, 3)}


@pytest.mark.parametrize(
    ("new_place", "rival_ends"), [("disk", (4,)), ("disk", (4, 6)), ("s3", (4, 6))], indirect=["new_place"], ids=str
)
def test_a_writer_overtaken_at_any_step_loses_and_doubles_nothing(new_place, rival_ends):
    for step in count():
        sink(place := new_place(), 2)
        if not overtaken_at(step, partial(sink, place, 8), partial(sink, place, *rival_ends)):
            break
        assert place.frames() == list(range(8))
    assert step > 10


def test_a_sleeper_s_entry_is_not_taken_for_the_one_that_had_its_number(tmp_path):
    for step in count():
        place = OnDisk(tmp_path)
        sleeper = Ledger(place.folder, 0)
        sink(place, 2)

        def others(place=place, sleeper=sleeper):
            sink(place, 4)
            # It dies with its entry made, before it has seen that it is too late.
            sleeper._last_entry = lambda: 1 / 0
            with suppress(ZeroDivisionError):
                sleeper.commit(Progress(next_offset=2), parquet_files([frame_rows([0, 1])]))

        if not overtaken_at(step, partial(Ledger, place.folder, 0), others):
            break
        assert place.frames() == [0, 1, 2, 3]
    assert step > 2


@pytest.mark.usefixtures("s3")
def test_a_commit_that_boto3_sends_twice_counts_as_made(monkeypatch):
    ask = Bucket._ask

    def losing_the_first_answer(self, operation, **arguments):
        if "IfNoneMatch" in arguments:
            ask(self, operation, **arguments)
        return ask(self, operation, **arguments)

    monkeypatch.setattr(Bucket, "_ask", losing_the_first_answer)
    sink(place := InBucket(), 2, 4)
    assert place.frames() == [0, 1, 2, 3]


def test_a_damaged_entry_is_named_and_not_taken_for_an_empty_ledger(new_place):
    sink(place := new_place(), 2)
    place.folder.write("_ledger/0/000000000001.json", b'{"next_off')
    with pytest.raises(ServiceError, match=r"_ledger/0/000000000001\.json is damaged"):
        sink(place, 4)
