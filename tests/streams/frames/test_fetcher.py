"""Pictures that are read again from the frames topic."""

import numpy as np
import pytest

from support.frames import chunks, picture_of
from support.video import footage
from vqstream.schemas.features import FramePlace
from vqstream.streams.frames.fetcher import FrameFetcher

PIECES = 3


@pytest.fixture
def pictures():
    return [picture_of(frame, at) for at, frame in enumerate(footage(count=20, size=(320, 180)))]


class Log:
    """It is read as a consumer reads it: from where it last was, if that is on the way."""

    def __init__(self, pictures):
        self.chunks = [chunk for frame in chunks("a", pictures, pieces=PIECES) for chunk in frame]
        self.read, self._next = [], 0

    def records(self, partition, offsets):
        passed = range(min(self._next, offsets[0]), offsets[-1] + 1)
        self.read += passed
        self._next = passed.stop
        return [(offset, self.chunks[offset]) for offset in passed]

    def place(self, frame):
        offsets = list(range(frame * PIECES, (frame + 1) * PIECES))
        return FramePlace(0, offsets, self.chunks[offsets[0]].packing.checksum)


def test_a_record_is_read_once_however_many_want_it_and_in_whatever_order(pictures):
    log = Log(pictures)
    fetcher = FrameFetcher(log.records)
    for frame in [5, 11, 19, *range(20), *range(20)]:
        assert np.array_equal(fetcher.frame(log.place(frame))[1].luma, pictures[frame].luma)
    assert log.read == list(range(20 * PIECES))


def test_past_the_bound_the_oldest_are_read_again(pictures):
    log = Log(pictures)
    fetcher = FrameFetcher(log.records, recent_bytes=int(4.5 * 320 * 180 * 1.5))
    fetcher.frame(log.place(19))
    log.read.clear()
    for frame in (19, 18, 17, 16, 15):
        assert np.array_equal(fetcher.frame(log.place(frame))[1].luma, pictures[frame].luma)
    assert log.read == [45, 46]  # frame 15's last chunk was still held


def test_a_topic_that_was_made_anew_gives_its_own_pictures(pictures):
    log = Log(pictures)
    fetcher = FrameFetcher(log.records)
    fetcher.frame(log.place(19))
    log.chunks = Log(pictures[::-1]).chunks
    assert np.array_equal(fetcher.frame(log.place(0))[1].luma, pictures[19].luma)
