"""A live link's results during a fault and after it."""

from functools import cache
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from support.edits import random_edit
from support.records import START_US, Joined, batches
from support.video import footage, luma
from vqstream.operators.join.align.content import aligner
from vqstream.schemas.results import ScoreRow

START, END, SIZE = 100, 225, (128, 72)


@cache
def pictures(*clips):
    return [luma(frame) for clip in clips for frame in footage(clip, 150, SIZE)]


def with_fault(kind):
    source = pictures("juggle_720p24.mp4", "dog_720p2997.mp4", "tears_of_steel_332p24.webm")
    instead = {
        "freeze": [source[START - 1]] * (END - START),
        "black": [np.full_like(source[0], 16)] * (END - START),
        "no_lock": pictures("city_405p25.mpg")[: END - START],
    }[kind]
    return source, [*source[:START], *instead, *source[END:]]


@pytest.mark.parametrize("kind", ["freeze", "black", "no_lock"])
def test_a_link_reports_each_second_of_a_fault_and_scores_again_within_three_of_its_end(kind):
    """Times are those of the log, as the processed node saw the pictures."""
    live, (source, shown) = {"live": True, "ending": None}, with_fault(kind)
    records = [*batches("a", source, delay_s=-1, **live), *batches("b", shown, **live)]
    joined, reports, kinds, scored_at = Joined(), [], set(), []
    for record in sorted(records, key=lambda record: record.time_us):
        known, now_s = len(joined.rows), (record.times_us[-1] - START_US) / 1e6
        rows, pending = joined.play(record).rows[known:], joined.join.take_pending_faults()
        reports += [now_s] if rows or pending else []
        kinds |= {fault.kind for fault in pending}
        after = (row for row in rows if isinstance(row, ScoreRow) and row.time_us >= START_US + 40_000 * END - 10**6)
        scored_at += [now_s for row in after if row.score.value is not None]
    assert kinds == {kind}
    assert max(after - before for before, after in pairwise(reports)) <= 1.001
    assert scored_at[0] - END / 25 <= 3


@pytest.mark.parametrize("kind", ["black", "no_lock"])
def test_screening_spares_searches_and_changes_no_row(kind, monkeypatch):
    source, shown = with_fault(kind)
    records, search, searches = [*batches("a", source), *batches("b", shown)], aligner.best_path, []
    monkeypatch.setattr(aligner, "best_path", lambda *arguments: searches.append(1) or search(*arguments))
    screened, count = Joined(*records), len(searches)
    monkeypatch.setattr(aligner, "may_be_related", lambda *_: True)
    assert Joined(*records).rows == screened.rows
    assert count < len(searches) - count


@pytest.mark.parametrize("seed", range(6))
def test_a_lock_that_is_verified_gives_the_pairs_of_the_search(seed, monkeypatch):
    source, advert = pictures("juggle_720p24.mp4", "dog_720p2997.mp4"), pictures("city_405p25.mpg")
    shown = [(advert if each.advert else source)[each.picture] ^ 1 for each in random_edit(Random(seed), 290, 2)]
    records, holds, verdicts = [*batches("a", source), *batches("b", shown)], aligner.lock_holds, []
    monkeypatch.setattr(aligner, "lock_holds", lambda *frames: verdicts.append(holds(*frames)) or verdicts[-1])
    verified = Joined(*records)
    monkeypatch.setattr(aligner, "lock_holds", lambda *_: False)
    assert verified.frames == Joined(*records).frames
    assert {*verdicts} == {True, False}
