"""The three models through `compare` and through Kafka: real footage, real damage and awkward input."""

import json
from dataclasses import asdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import bt1885, damage
from support.cli import run
from support.kafka import START
from support.planted import plant
from support.tables import read_table, read_tables
from support.video import LOSSLESS, flat, footage, write_clip
from vqstream.schemas.errors import InputError
from vqstream.streams import compare

MODELS = A, B, C = "bt1885a", "bt1885b", "bt1885c"
UNALIGNED = {"align": "off", "calibrate": "off"}


@pytest.fixture
def scored(tmp_path):
    def scored(reference, processed, settings=None, rates=(25, 25), **options):
        sides = zip((reference, processed), "ab", rates, strict=True)
        files = [damage.plain(frames, tmp_path / name, Fraction(rate)) for frames, name, rate in sides]
        summary = compare(*files, models=MODELS, settings=settings, **options)
        json.dumps(asdict(summary), allow_nan=False)
        return summary

    return scored


def values(summary):
    return [summary.scores[model].value for model in MODELS]


def test_taps_worker_and_replay_give_the_scores_of_compare(chain, tmp_path):
    frames = footage(count=240)
    source = write_clip(tmp_path / "playout.mov", frames, **LOSSLESS)
    frozen = frames[:100] + (frames[99],) * 15 + frames[115:]
    coded = write_clip(tmp_path / "encoder.mov", frozen, codec="mpeg2video", qmin=6, qmax=6)
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "models": MODELS, A: {"kbit_per_s": 15}}})
    chain.tap(source, "playout")
    chain.tap(coded, "encoder")
    chain.work()
    run("replay", "--config", chain.file, "--out", tmp_path / "replayed")
    options = [f"--model={model}" for model in MODELS] + ["--set=nodes=playout,encoder", f"--set={A}.kbit_per_s=15"]
    run("compare", source, coded, *options, "--channel=news", "--start", START, "--out", tmp_path / "compared")

    assert read_tables(chain.results) == read_tables(tmp_path / "compared") == read_tables(tmp_path / "replayed")
    for model in MODELS:
        rows = read_table(chain.results, "scores", f"model = '{model}'")
        assert [row["timecode"] for row in rows] == ["00:00:00:00", "00:00:01:00", "00:00:01:15"]
        assert all(row["value"] > 0 and "blocking" in dict(row["parts"]) for row in rows)
        assert all(any("not for 320x180" in note for note in row["notes"]) for row in rows)
    assert {dict(row["parts"])["longest_freeze"] for row in read_table(chain.results, "scores", f"model = '{A}'")} == {
        15
    }


@pytest.mark.parametrize(
    ("harm", "degrees"),
    [
        (damage.compression, (8, 24)),
        (damage.blur, (0.6, 2)),
        (damage.noise, (4, 12)),
        (damage.freeze, (12, 40)),
        (damage.packet_loss, (0.005, 0.05)),
    ],
)
def test_each_model_worsens_with_damage(harm, degrees, tmp_path):
    frames = footage(count=125)
    source = damage.plain(frames, tmp_path / "source", 25)
    files = [source, *(harm(frames, tmp_path / str(at), 25, degree) for at, degree in enumerate(degrees))]
    for better, worse in pairwise(values(compare(source, file, models=MODELS)) for file in files):
        assert better[0] > worse[0] and better[1] > worse[1] and better[2] < worse[2]


def test_a_planted_delay_shift_gain_and_offset_are_recovered(scored):
    frames = footage(count=150, size=(640, 360))
    summary = scored(frames, plant(frames[:1] * 3 + frames[:-3], right=4, down=2, gain=0.9, offset=10))
    assert summary.alignment.offset_frames == 3
    assert any("4 pixels right and 2 pixels down: corrected" in note for note in summary.notes)
    for model in A, C:
        parts = summary.scores[model].parts
        assert [parts["shift_down"], parts["shift_right"]] == [0, 0]
        assert (parts["gain"], parts["offset"]) == (pytest.approx(0.9, abs=0.005), pytest.approx(10, abs=0.5))
    assert summary.scores[A].parts["edge_psnr"] == 48 and summary.scores[C].value < 0.02


@pytest.mark.parametrize(("rate", "frames"), [(25, 200), ("30000/1001", 240)])
def test_a_clip_as_long_as_a_window_gives_one_full_window(rate, frames, tmp_path):
    file = write_clip(tmp_path / "clip.mov", footage(count=240)[:frames], rate, timecode="10:00:00:07", **LOSSLESS)
    summary = compare(file, file, models=MODELS, out=tmp_path)
    rows = {row["model"]: row["frames"] for row in read_table(tmp_path, "scores")}
    assert len(read_table(tmp_path, "scores")) == 3
    assert rows == {A: frames, B: frames * 7 // 8, C: frames}
    assert values(summary) == [48, pytest.approx(68.13, abs=0.01), pytest.approx(0, abs=0.01)]
    assert not any("windows of 8 s only" in note for note in summary.notes)


@pytest.mark.parametrize(("rates", "steps"), [((50, 25), (1, 2)), ((25, 50), (2, 1))])
def test_a_change_of_frame_rate_is_scored(rates, steps, scored):
    frames = footage(count=240)
    a, b, c = values(scored(frames[:: steps[0]], frames[:: steps[1]], rates=rates))
    assert a == 48 and b > 60 and c < 0.2


@pytest.mark.parametrize(("count", "scoring"), [(1, [A]), (25, [A]), (26, [A, B]), (99, [A, B]), (100, MODELS)])
def test_a_short_clip_gets_a_score_or_a_reason(count, scoring, scored):
    frames = footage(count=125)[:count]
    summary = scored(frames, frames, UNALIGNED)
    assert [model for model in MODELS if summary.scores[model].value is not None] == list(scoring)
    assert any("bt1885b has no frame to score" in note for note in summary.notes) == (B not in scoring)
    assert any("bt1885c needs 4 whole seconds" in note for note in summary.notes) == (C not in scoring)


@pytest.mark.parametrize("settings", [{}, UNALIGNED], ids=["aligned", "unaligned"])
@pytest.mark.parametrize("level", [0, 16, 255])
def test_a_flat_picture_against_itself_is_perfect(level, settings, scored):
    frames = [flat(level, (160, 120))] * 100
    assert values(scored(frames, frames, settings)) == [48, pytest.approx(68.13, abs=0.01), 0]


def test_black_and_frozen_pictures_against_a_programme_have_scores(scored):
    frames = footage(count=125)
    black, frozen = [flat(16)] * 125, frames[:1] * 125
    for reference, processed in (frames, black), (black, frames), (frames, frozen):
        a, b, c = values(scored(reference, processed, UNALIGNED))
        assert a == 15 and b < 25 and c > 0.3


def test_a_wholly_frozen_feed_scores_badly_or_says_why_it_does_not(scored):
    frames = footage(count=125)
    summary = scored(frames, frames[:1] * 125)
    assert values(summary)[0] == 15 or (values(summary) == [None] * 3 and summary.events[0].kind == "no_lock")


@pytest.mark.parametrize(("size", "scoring"), [((2, 2), []), ((34, 50), [B]), ((80, 64), [A, B]), ((96, 96), MODELS)])
def test_tiny_pictures_get_a_score_or_a_reason(size, scoring, scored):
    frames = footage(count=100, size=size)
    summary = scored(frames, frames, UNALIGNED)
    for model, value in zip(MODELS, values(summary), strict=True):
        assert (value is not None) == (model in scoring)
        assert any(note.startswith(f"{model} needs") for note in summary.notes) == (model not in scoring)


def test_pictures_too_large_for_model_c_get_a_reason():
    (reason,) = bt1885.method(C, 3840, 2160).score([], bt1885.PAL).notes
    assert reason == "bt1885c takes up to 2560x1440, not 3840x2160: set a smaller raster"


@pytest.mark.parametrize(("size", "outside"), [((720, 486), [A, B, C]), ((720, 576), [B]), ((1280, 720), [A, B, C])])
def test_results_outside_the_validated_range_carry_a_note(size, outside):
    for model in MODELS:
        notes = bt1885.method(model, *size).score([], bt1885.PAL).notes
        assert any("is validated for SD" in note for note in notes) == (model in outside)
        assert not any("for SD" in note for note in bt1885.method(model, 720, 486).score([], bt1885.NTSC).notes)


@pytest.mark.parametrize("setting", [{f"{A}.kbit_per_s": "16"}, {f"{B}.kbit_per_s": 15}, {f"{C}.window_s": 3}])
def test_a_setting_that_the_standard_lacks_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        compare("a", "b", models=MODELS, settings=setting)


@pytest.fixture(scope="module", params=MODELS)
def link(request):
    pictures = [bt1885.noise((96, 96), chroma_shape=(48, 48), seed=at % 3) for at in range(16)]
    return bt1885.Link(request.param, pictures, pictures, bt1885.Timebase(Fraction(4)))


def test_a_feed_may_change_its_depth_and_chroma():
    pictures = [bt1885.from_yuv420p(frame) for frame in footage(count=125)]
    changing = pictures[:30] + [bt1885.deepened(bt1885.picture(each.luma), 10) for each in pictures[30:]]
    a, b, c = (bt1885.Link(model, changing, changing).score() for model in MODELS)
    assert (a.value, b.value, c.frames) == (48, pytest.approx(68.13, abs=0.01), 100) and c.value < 0.01


def test_a_whole_payload_is_accepted_and_a_cut_one_refused(link):
    pair = link.pairs[11]
    for accepts, payload in (link.method.accepts, pair.reference), (link.accepts_reply, pair.processed):
        assert accepts(payload) and not accepts(payload[:-1])


@given(data=st.data())
def test_a_damaged_payload_is_refused_or_gives_a_finite_score(link, data):
    side, at = data.draw(st.sampled_from(["reference", "processed"])), data.draw(st.sampled_from([7, 11, 12]))
    payload = getattr(link.pairs[at], side)
    start, patch = data.draw(st.integers(0, min(len(payload), 80))), data.draw(st.binary(max_size=8))
    payload = payload[:start] + patch + payload[start + len(patch) : data.draw(st.sampled_from([None, None, -1]))]
    if (link.accepts_reply if side == "processed" else link.method.accepts)(payload):
        window = link.pairs.copy()
        window[at] = window[at]._replace(**{side: payload})
        score = link.method.score(window, bt1885.Timebase(Fraction(4)))
        assert score.notes if score.value is None else np.isfinite([score.value, *score.parts.values()]).all()
