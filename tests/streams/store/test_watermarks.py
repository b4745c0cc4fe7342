"""Whenever the features log changes its history, the tables end with each row once."""

from contextlib import closing
from dataclasses import replace

import pytest

from support.faults import NODES, endless_log
from support.records import settings
from support.video import footage
from vqstream.operators.join import ChannelJoin
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import FrameRows, Position, ResultBatch
from vqstream.streams.store.watermarks import Watermarks
from vqstream.streams.worker.stage import Clients

CHANNEL = "channel-3"


@pytest.fixture(scope="module")
def results():
    """Of edited footage, with inserts."""
    log = endless_log([footage(clip, 200, (128, 72)) for clip in ("juggle_720p24.mp4", "dog_720p2997.mp4")], seed=2)
    sent = [each for _ in range(4) for each in next(log) if isinstance(each, FeatureBatch)]
    records = [replace(each, run=f"{each.node}-{each.run}") for each in sent]
    join = ChannelJoin(CHANNEL, settings(nodes=NODES, calibrate="off"))
    made = (join.feed(record, at, at) for at, record in enumerate(records) if record.channel == CHANNEL)
    return [rows for rows in made if rows]


def frames_of(rows):
    return [
        (row.link, row.runs, *frame)
        for row in rows
        if isinstance(row, FrameRows)
        for frame in zip(row.time_us, row.reference_frame, row.processed_frame, strict=True)
    ]


def others_of(rows):
    return [row for row in rows if not isinstance(row, FrameRows)]


def admitted(marks, log, results):
    batches = (ResultBatch(CHANNEL, log, Position(at, 0), rows, sequence=at + 1) for at, rows in enumerate(results))
    return [row for batch in batches for row in marks.admit(batch)]


def test_rows_that_go_back_in_time_are_not_taken_for_repeats(results):
    whole = [row for rows in results for row in rows]
    expected = frames_of(whole)
    times_us = [time_us for link, _, time_us, *_ in expected if link.ends == ("b", "c")]
    assert times_us != sorted(times_us)
    for stored in range(1, len(results)):
        marks = Watermarks()
        rows = admitted(marks, "old", results[:stored]) + admitted(marks, "new", results)
        assert frames_of(rows) == expected, stored
        assert others_of(rows) == others_of(whole), stored


def test_a_gap_notice_is_stored_once_though_the_results_are_read_again_from_a_mirror(chain):
    with closing(Clients(chain.config)) as clients:
        notices = [clients.gap_events(details, ["news"]) for details in ("one loss", "another")]
    marks = Watermarks()
    rows = admitted(marks, "old", notices[:1]) + admitted(marks, "new", notices) + admitted(marks, "old", notices)
    assert [row.details for row in rows] == ["one loss", "another"]
