"""A second publisher of frames, started on a node by mistake."""

from dataclasses import replace
from itertools import chain

import pytest

from support.frames import chunks, picture_of
from support.records import settings
from support.video import footage
from vqstream.schemas.features import FeatureBatch
from vqstream.streams.frames.fetcher import FrameFetcher
from vqstream.streams.kafka.reader import Entry
from vqstream.streams.pipeline.extraction import LogExtraction


@pytest.mark.parametrize(("killed", "resumes_at"), [(False, 20), (True, 20 + 2 * 25)])
def test_the_first_carries_on_when_the_second_is_gone(killed, resumes_at):
    pictures = [picture_of(frame, at) for at, frame in enumerate(footage(count=100, size=(128, 72)))]
    first, second = chunks("a", pictures), chunks("a", pictures[10:20], run="second")
    both = chain(*zip(first[10:20], second[:10], strict=True))
    frames = [*first[:10], *both, *([] if killed else second[10:]), *first[20:]]
    log = [replace(chunk, header=replace(chunk.header, live=True)) for chunk in chain(*frames)]
    fetcher, saved, results = FrameFetcher(lambda _, offsets: [(at, log[at]) for at in offsets]), None, []
    for offset, chunk in enumerate(log):
        extraction = LogExtraction({"news": settings()}, 0, fetcher, saved)
        results += extraction.feed(Entry(0, offset, 0, b"news", None), chunk)
        saved = extraction.checkpoint("log", offset + 1)
    kept = [(each.first, each.dropped) for each in results if isinstance(each, FeatureBatch) and each.run == "run"]
    assert kept == [(at, 0) for at in (*range(11), *range(resumes_at, 101))]
