"""Planted shifts, scales, borders and levels in real footage, through `compare`."""

import numpy as np
import pytest

from support.planted import findings, pan, plant
from support.tables import read_table
from support.video import LOSSLESS, flat, footage, luma, read_clip, write_clip
from vqstream.streams import compare

CODED = {"crf": 23, "preset": "veryfast", "threads": 1}
COARSEST = [{"crf": 51, "preset": "veryfast", "threads": 1}, {"codec": "mpeg2video", "qmin": 31, "qmax": 31}]
SIZE = (480, 270)


@pytest.fixture(scope="module")
def frames():
    return footage(count=75, size=SIZE)


@pytest.fixture(scope="module")
def reference(frames, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("calibration") / "reference.mov", frames, **LOSSLESS)


@pytest.fixture
def processed(tmp_path):
    return lambda frames, **coding: write_clip(tmp_path / "processed.mov", frames, **(coding or CODED))


@pytest.mark.parametrize(("right", "down"), [(1, 0), (0, -1), (7, 3), (20, -20), (-20, 20)])
def test_a_shift_is_undone_from_the_first_frame_and_its_border_is_no_damage(reference, frames, processed, right, down):
    summary = compare(reference, processed(plant(frames, right=right, down=down), **LOSSLESS))
    assert findings(summary.notes) == {way: by for way, by in {"right": right, "down": down}.items() if by}
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"]) == (75, 0)


def test_a_shifted_encode_scores_the_true_psnr_of_what_is_left(reference, frames, processed):
    file = processed(plant(frames[10:], right=-13, down=9))
    pairs = zip(frames[10:], read_clip(file), strict=True)
    mse = np.mean([np.mean((luma(a)[:-9, 13:].astype(float) - luma(b)[9:, :-13]) ** 2) for a, b in pairs])
    summary = compare(reference, file)
    assert summary.alignment.offset_frames == -10
    assert summary.scores["j240"].value == pytest.approx(10 * np.log10(255**2 / mse), abs=0.3)


def test_every_model_sees_through_a_shift(tmp_path, processed):
    frames = footage(count=110)
    reference = write_clip(tmp_path / "reference.mov", frames, **LOSSLESS)
    models = ["bt1885a", "bt1885b", "bt1885c"]
    same = compare(reference, reference, models=models).scores
    file = processed(plant(frames, right=8, down=-6), **LOSSLESS)
    corrected = compare(reference, file, models=models).scores
    uncorrected = compare(reference, file, models=models, settings={"calibrate": "off", "align": "off"}).scores
    for model in models:
        assert corrected[model].value == pytest.approx(same[model].value, abs=0.02)
        assert abs(uncorrected[model].value - same[model].value) > 0.3


def test_off_neither_corrects_nor_reports(reference, frames, processed):
    summary = compare(reference, processed(plant(frames, right=2, gain=0.9)), settings={"calibrate": "off"})
    assert summary.notes == [] and summary.scores["j240"].value < 27


@pytest.mark.parametrize(("gain", "offset"), [(0.9, 10), (1.15, -20), (1, 4), (0.7, 0)])
def test_levels_are_found_behind_a_shift_and_left_in_the_psnr(reference, frames, processed, gain, offset):
    summary = compare(reference, processed(plant(frames, right=4, down=2, gain=gain, offset=offset)))
    expected = {"right": 4, "down": 2, "gain": pytest.approx(gain, abs=0.01), "offset": pytest.approx(offset, abs=1)}
    assert findings(summary.notes) == expected
    assert summary.scores["j240"].parts["mse"] > np.mean(((gain - 1) * luma(frames[40]) + offset) ** 2)


@pytest.mark.parametrize("scale", [(1.05, 1), (1, 1.052), (0.925, 1.03)])
def test_scale_is_reported_and_not_taken_for_anything_else(reference, frames, processed, scale):
    summary = compare(reference, processed(plant(frames, scale=scale)))
    assert findings(summary.notes) == {"scale": pytest.approx(scale, abs=0.004)}


def test_blanked_edges_are_reported_and_a_programme_s_own_bars_are_not(reference, frames, processed):
    file = processed(plant(frames, blank=(0, 30, 8, 10)))
    assert findings(compare(reference, file).notes) == {"valid": (8, 469, 0, 239)}
    assert compare(file, file).notes == []


def test_a_shift_that_begins_later_is_owned_up_to_and_then_followed(tmp_path, processed):
    frames = footage("dog_720p2997.mp4", count=275)
    reference = write_clip(tmp_path / "reference.mov", frames, **LOSSLESS)
    options = {"out": tmp_path, "settings": {"j240.window_s": 20}}
    compare(reference, processed([*frames[:75], *plant(frames[75:], right=2)], **LOSSLESS), **options)
    rows = sorted(read_table(tmp_path, "frames"), key=lambda row: row["time"])
    said = [findings(row["notes"] or ()) for row in rows]
    assert said[:75] == [{}] * 75 and said[-50:] == [{"right": 2}] * 50
    assert {"uncorrected": {"right": 2}} in said
    assert {row["j240_mse"] for row in rows[:75] + rows[-50:]} == {0}
    (window,) = read_table(tmp_path, "scores")
    assert findings(window["notes"]) == {"right": 2, "uncorrected": {"right": 2}}


@pytest.mark.parametrize("coding", COARSEST)
@pytest.mark.parametrize("name", ["juggle_720p24.mp4", "friday_480p30.mp4", "city_405p25.mpg", "flat"])
def test_the_coarsest_coding_gives_no_findings(tmp_path, processed, name, coding):
    frames = [flat(128)] * 75 if name == "flat" else footage(name, count=75)
    reference = write_clip(tmp_path / "reference.mov", frames, **LOSSLESS)
    assert findings(compare(reference, processed(frames, **coding)).notes) == {}


@pytest.mark.parametrize(("start", "every"), [(0, 1), (3, 1), (1, 2)])
def test_a_pan_is_no_shift_though_it_is_late_or_has_lost_frames(tmp_path, processed, start, every):
    frames = pan(footage(count=1, size=(1280, 720))[0], 150, (3, 1), (320, 180))
    reference = write_clip(tmp_path / "reference.mov", frames, rate=25 * every, **LOSSLESS)
    assert findings(compare(reference, processed(frames[start::every])).notes) == {}


def test_unrelated_programmes_give_no_findings(reference, processed):
    assert findings(compare(reference, processed(footage("dog_720p2997.mp4", count=125, size=SIZE))).notes) == {}
