"""A tap's use of upstream features, with a model that answers with the frames that it was given."""

import json
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from support.records import PAL, START_US, Joined, batches, programme, settings
from vqstream.operators.extract.aided import AidedExtractor, answers
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.operators.models.descriptor import AnsweringMethod
from vqstream.schemas import wire
from vqstream.schemas.errors import InputError, RecordError
from vqstream.schemas.features import Ending, Shift
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Score

KEYS = {"models": ["j240", "bt1885a"]}


class Echo(AnsweringMethod):
    """A payload is a picture's sum. A score is the share of matched frames whose answer has the right two sums."""

    padding = 0

    def extract(self, pictures, place):
        return b"%d" % pictures[-1].luma.sum()

    def answer_history(self, timebase):
        return 2

    def answer(self, frames, calibration, timebases):
        told = [
            (status, reference and int(reference), processed and int(processed.luma.sum()))
            for status, reference, processed in frames
        ]
        return json.dumps(told).encode() + b" " * self.padding

    def accepts(self, payload):
        return payload.isdigit()

    def accepts_answer(self, payload):
        return payload.startswith(b"[")

    def bit_rate(self, timebase):
        return 0

    def score(self, window, timebase):
        answered = [pair for pair in window if pair.status == "matched" and pair.processed]
        right = [json.loads(pair.processed)[-1][1:] == [int(pair.reference)] * 2 for pair in answered]
        return Score(float(np.mean(right)) if right else None, len(right))

    def pool(self, scores):
        return scores[0]


@pytest.fixture(autouse=True)
def echo(monkeypatch):
    model = replace(MODELS["bt1885a"], columns=(), parameters=lambda *_: {}, method=lambda _: Echo())
    monkeypatch.setitem(MODELS, "bt1885a", model)
    method_for.cache_clear()
    yield
    method_for.cache_clear()


def tapped(pictures, upstream, *, live=False, lag_s=0, **keys):
    """Node b's records, and how many pictures it had been given when each came out."""
    channel, queue, now = settings(**KEYS | keys), deque(upstream), [0]

    def fetch(node, wait):
        arrived = queue and (wait or not live or queue[0].time_us + 1e6 * lag_s <= now[0])
        return queue.popleft() if arrived else None

    raster = Raster(32, 32, PAL)
    extraction = Extractor(channel, channel="news", node="b", run="b", raster=raster, live=live, timecode_source=None)
    downstream, made = AidedExtractor(channel, extraction, fetch), []
    for at, picture in enumerate(pictures):
        now[0] = START_US + PAL.duration_us(at)
        steps = downstream.drop(1) if picture is None else downstream.add(Picture(picture, None, 8, at, now[0]))
        made += [(batch, at + 1) for batch in steps]
    made += [(batch, len(pictures)) for batch in downstream.end(Ending.FINISHED)]
    return [wire.decode(wire.encode(batch)) for batch, _ in made], [given - batch.end for batch, given in made]


def answers_in(records):
    return [payload and json.loads(payload) for batch in records for payload in batch.answers[0].payloads]


def echoed(joined):
    return [row.score for row in joined.scores if row.spec.model == "bt1885a"]


@pytest.mark.parametrize("live", [False, True])
def test_answers_follow_slips_whatever_the_timecode(live):
    pictures = programme(200)
    processed = pictures[:60] + pictures[62:120] + [pictures[119]] * 3 + pictures[123:]
    upstream = batches("a", pictures, first_label=90_000, live=live, **KEYS)
    records, _ = tapped(processed, upstream, live=live)
    (score,) = echoed(Joined(*upstream, *records, **KEYS))
    assert (score.value, score.frames, score.notes) == (1, 195, ())
    sums = [int(picture.sum()) for picture in pictures]
    expected = [["missing", sums[60], None], ["missing", sums[61], None], ["matched", sums[62], sums[62]]]
    assert answers_in(records)[60] == expected
    assert answers_in(records)[119][-1][::2] == ["repeated", sums[119]]


def test_a_tap_s_own_dropped_frames_start_the_history_afresh():
    pictures = programme(150)
    records, _ = tapped(pictures[:70] + [None] * 4 + pictures[74:], batches("a", pictures, **KEYS))
    assert [len(told) for told in answers_in(records)[69:73]] == [3, 1, 2, 3]


def test_answers_go_on_when_the_upstream_tap_dies_and_starts_again():
    pictures = programme(300)
    died = batches("a", pictures[:100], ending=None, live=True, **KEYS)
    again = batches("a", pictures[125:], run="again", delay_s=5, live=True, **KEYS)
    records, _ = tapped(pictures, died + died[-1:] + again, live=True)
    told = answers_in(records)
    assert all(each[-1][1] == each[-1][2] for each in told[:100] + told[125:])


@pytest.mark.parametrize("start", [0, 250])
def test_a_live_tap_answers_around_an_advert_without_waiting_for_the_aligner_s_horizon(start):
    pictures = programme(1500)
    processed = pictures[start:400] + programme(150, seed=1) + pictures[550:]
    upstream = batches("a", pictures, live=True, delay_s=-start / 25, **KEYS)
    records, waits = tapped(processed, upstream, live=True)
    told = answers_in(records)
    assert all(each and each[-1][1] == each[-1][2] for each in told[: 400 - start] + told[550 - start :])
    assert max(waits) <= 5 * 25


@pytest.mark.parametrize("upstream", ["absent", "late"])
def test_without_upstream_features_the_rows_say_so_and_other_models_go_on(upstream):
    pictures = programme(600)
    sent = batches("a", pictures, live=True, **KEYS)
    records, waits = tapped(pictures, sent if upstream == "late" else [], live=True, lag_s=20)
    joined = Joined(*sent, *records, **KEYS)
    assert joined.column("j240_mse") == [0] * 600
    assert echoed(joined)[0].value is None
    assert "b did not answer: the features of a reached its tap late" in echoed(joined)[0].notes[0]
    assert max(waits) <= 15 * 25 + 5
    assert upstream == "late" or waits[-2] == 0


def test_answers_to_another_run_s_features_are_not_scored():
    older, newer = programme(75), programme(75, seed=1)
    records, _ = tapped(newer, batches("a", older, **KEYS), align="off")
    assert all(answers_in(records))
    assert echoed(Joined(*batches("a", newer, **KEYS), *records, **KEYS))[0].value is None


def test_a_live_tap_that_only_calibrates_holds_nothing_back():
    pictures, keys = programme(150), {"models": ["j240"], "calibrate": "auto"}
    assert set(tapped(pictures, batches("a", pictures, live=True, **keys), live=True, **keys)[1]) == {0}


def test_pictures_are_let_go_unanswered_rather_than_pass_the_bound(monkeypatch):
    monkeypatch.setattr(answers, "MAX_PICTURE_BYTES", 20 * 32 * 32)
    pictures = programme(150)
    records, waits = tapped(pictures, batches("a", pictures, **KEYS))
    assert max(waits) == 20
    assert "can keep only 0.02048 MB of pictures" in records[0].notes[0] and records[-1].notes == ()
    assert len(answers_in(records)) == 150 and answers_in(records)[0] is None and answers_in(records)[-1]


def test_large_answers_split_a_record_and_larger_ones_are_refused(monkeypatch):
    pictures = programme(10)
    upstream = batches("a", pictures, **KEYS)
    monkeypatch.setattr(Echo, "padding", 400_000)
    records, _ = tapped(pictures, upstream)
    assert max(len(wire.encode(batch)) for batch in records) < 1_000_000
    assert echoed(Joined(*upstream, *records, **KEYS))[0].frames == 10
    monkeypatch.setattr(Echo, "padding", 1_000_000)
    with pytest.raises(InputError, match="features and answers take"):
        tapped(pictures, upstream)


def test_calibration_and_answers_outlast_a_checkpoint():
    pictures, keys = programme(250), KEYS | {"calibrate": "auto"}
    upstream = batches("a", pictures, **keys)
    records, _ = tapped([picture // 4 * 3 for picture in pictures], upstream, calibrate="auto")
    log = sorted(upstream + records, key=lambda batch: batch.time_us)
    restarted = Joined(**keys)
    for record in log:
        restarted.feed(record).restart()
    assert restarted.rows == Joined(*log, **keys).rows
    assert "gain 0.7" in restarted.scores[-1].score.notes[0]


@pytest.mark.parametrize(
    "fault", [{"profiles": {0: b"short"}}, {"profiles": {9: bytes(96)}}, {"shift": Shift(0, -32)}, {"stretch": (99, 0)}]
)
def test_calibration_fields_that_do_not_fit_the_record_are_refused(fault):
    with pytest.raises(RecordError, match=r"profiles do not fit|larger than the picture"):
        wire.decode(wire.encode(replace(batches("a", programme(5))[0], **fault)))
