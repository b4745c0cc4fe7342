"""Copies in another matrix, with other primaries or with another transfer function, through `compare`."""

import av
import numpy as np
import pytest

from support.conversions import SDR, in_matrix, in_pq, tinted
from support.on_air import spoilt
from support.video import LOSSLESS, footage, write_clip
from vqstream.operators.calibration.colour import BT601, BT709, HLG, PQ, convert_matrix, hdr_levels
from vqstream.streams import compare

ROUNDING = 3 / 12
"""The mean squared error of rounding to 8 bits three times: in each file, and in the conversion."""
HDR = {"colorspace": "bt2020nc", "color_primaries": "bt2020", "color_trc": "smpte2084"}


@pytest.fixture(scope="module")
def rgb():
    return tinted(footage(count=8))


def tagged(path, frames, **tags):
    return write_clip(path, frames, **LOSSLESS, **tags)


def outcome(*files, **settings):
    summary = compare(*files, models=["psnr"], settings=settings)
    score = summary.scores["psnr"].value
    return score and 255**2 / 10 ** (score / 10), " ".join(summary.notes)


@pytest.mark.parametrize(
    ("tags", "settings", "note"),
    [
        (("bt709", "smpte170m"), {}, "converted from the BT.601 matrix to BT.709"),
        (("bt709", "smpte170m"), {"calibrate": "off"}, "converted from the BT.601 matrix to BT.709"),
        (("bt709", "smpte170m"), {"matrix": "bt601"}, "reference: converted from the BT.709 matrix to BT.601"),
        (("unknown", "smpte170m"), {}, "reference has no tag for its matrix, but measures as BT.709"),
        (("bt709", "unknown"), {}, "it has no tag for its matrix, but measures as BT.601"),
    ],
)
def test_two_matrices_are_scored_in_one(tmp_path, rgb, tags, settings, note):
    reference = tagged(tmp_path / "a.mp4", in_matrix(rgb, "bt709"), colorspace=tags[0])
    mse, notes = outcome(
        reference, tagged(tmp_path / "b.mp4", in_matrix(rgb, "smpte170m"), colorspace=tags[1]), **settings
    )
    assert mse == pytest.approx(ROUNDING, abs=0.01) and note in notes


def test_a_tag_that_was_changed_with_no_conversion_is_damage_and_is_named(tmp_path, rgb):
    files = (tagged(tmp_path / f"{tag}.mp4", in_matrix(rgb, "bt709"), colorspace=tag) for tag in ("bt709", "smpte170m"))
    mse, notes = outcome(*files)
    assert mse > 10 and "their samples agree as they are" in notes


@pytest.mark.parametrize("order", [1, -1])
def test_rgb_takes_the_matrix_of_the_other_file(tmp_path, rgb, order):
    source = write_clip(tmp_path / "a.nut", [av.VideoFrame.from_ndarray(each) for each in rgb], codec="rawvideo")
    mse, notes = outcome(*(source, tagged(tmp_path / "b.mp4", in_matrix(rgb, "bt709"), colorspace="bt709"))[::order])
    assert mse < 0.02 and "RGB is converted to Y'CbCr with the BT.709 matrix" in notes


@pytest.mark.parametrize("depth", [8, 10])
def test_colour_bars_convert_at_any_depth_and_size(depth):
    """Red of 100% bars, in 4:2:0 of an odd size."""
    kind, shapes = np.uint8 if depth == 8 else np.uint16, [(5, 7), (3, 4), (3, 4)]
    red = [np.full(shape, level << depth - 8, kind) for shape, level in zip(shapes, (81, 90, 240), strict=True)]
    for plane, shape, level in zip(convert_matrix(red, depth, BT601, BT709), shapes, (63, 102, 240), strict=True):
        assert plane.shape == shape and plane / 2 ** (depth - 8) == pytest.approx(level, abs=1)


def test_sdr_white_lies_at_the_reference_white_of_pq_and_hlg():
    white, hlg_white = np.array([235.0]), np.array([16 + 219 * 0.75])
    found = hdr_levels(white, BT709, PQ), hdr_levels(white, BT709, HLG), hdr_levels(hlg_white, HLG, PQ)
    assert (np.ravel(found) - 16) / 219 == pytest.approx([0.58, 0.75, 0.58], abs=0.002)


def test_hdr_against_sdr_has_no_score_but_shows_its_delay_freeze_and_black(tmp_path):
    frames = footage(count=100)
    copy = spoilt(spoilt(frames, "freeze", 30, 15), "black", 60, 15)[5:]
    reference = tagged(tmp_path / "a.mp4", in_pq(frames), **HDR)
    summary = compare(reference, write_clip(tmp_path / "b.mp4", copy, crf=23, preset="veryfast", threads=1, **SDR))
    assert [(event.kind, event.frames) for event in summary.events] == [("mismatch", 0), ("freeze", 15), ("black", 15)]
    assert (summary.alignment.offset_frames, summary.scores["j240"].value) == (-5, None)
    assert "reference is PQ and processed is SDR" in summary.events[0].details


def test_an_untagged_file_is_hdr_only_if_it_measures_so(tmp_path):
    frames = footage(count=16)
    hdr = tagged(tmp_path / "hdr.mp4", in_pq(frames), **HDR)
    mse, notes = outcome(tagged(tmp_path / "same.mp4", in_pq(frames)), hdr)
    assert mse < 0.001 and "both are taken as PQ" in notes
    mse, notes = outcome(hdr, tagged(tmp_path / "sdr.mp4", frames))
    assert mse is None and "reference is PQ and processed is SDR (untagged)" in notes


def test_a_wide_gamut_against_a_narrow_one_has_no_score(tmp_path):
    wide = tagged(tmp_path / "a.mp4", footage(count=8), **SDR | {"color_primaries": "bt2020"})
    mse, notes = outcome(wide, tagged(tmp_path / "b.mp4", footage(count=8), **SDR))
    assert mse is None and "reference has BT.2020 primaries" in notes
