"""Copies with bars or padding, and copies that are cut or turned, through `compare`."""

import pytest

from support.conversions import through
from support.on_air import spoilt
from support.tables import read_table
from support.video import LOSSLESS, flat, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare

CODED = {"crf": 23, "preset": "veryfast", "threads": 1}
CENTRE, WHOLE = "crop=240:180:40:0", "null"
DARK_EDGES = "vignette=PI/2,vignette=PI/2"


@pytest.fixture
def compared(tmp_path):
    def run(reference, copy, coding=CODED, **options):
        files = tmp_path / "reference.mov", tmp_path / "copy.mov"
        return compare(write_clip(files[0], reference, **LOSSLESS), write_clip(files[1], copy, **coding), **options)

    return run


def said(summary):
    return " ".join(summary.notes)


@pytest.mark.parametrize(
    ("steps", "common", "note"),
    [
        ((WHOLE, "pad=320:184,fillborders=bottom=4"), (WHOLE, "crop=320:180:0:0"), "320x180 at column 0 and row 0"),
        ((WHOLE, "scale=240:136,pad=240:180:0:22"), (WHOLE, "crop=240:136,SCALE=320:180"), "240x136 at column 0"),
        ((WHOLE, "scale=308:180,pad=320:180:6:0"), (WHOLE, "crop=308:180,SCALE=320:180"), "308x180 at column 6"),
        ((WHOLE, f"{CENTRE},pad=320:180:40:0"), (CENTRE, CENTRE), "bars cover a part"),
        ((f"{CENTRE},pad=320:180:40:0", CENTRE), (CENTRE, WHOLE), "240x180 at column 40 and row 0"),
        ((WHOLE, f"{CENTRE},scale=176:144"), (CENTRE, "SCALE=240:180"), "240x180 at column 40 and row 0"),
        ((WHOLE, "crop=250:150:18:24"), ("crop=250:150:18:24", WHOLE), "250x150 at column 18 and row 24"),
        ((WHOLE, "scale=320:184"), (WHOLE, "SCALE=320:180"), "holds the same picture"),
    ],
    ids=["padded", "letterboxed", "thin bars", "matte", "bars cropped", "centre cut", "off centre", "only stretched"],
)
def test_the_common_area_has_its_true_psnr(compared, tmp_path, steps, common, note):
    reference, copy = (through(footage(count=16), each) for each in steps)
    summary = compared(reference, copy, models=["psnr"])
    truth = true_psnr(through(reference, common[0]), through(read_clip(tmp_path / "copy.mov"), common[1]))
    assert summary.scores["psnr"].value == pytest.approx(truth, abs=0.05)
    assert (summary.frames["matched"], summary.events) == (16, []) and note in said(summary)


def test_dark_edges_are_not_bars_though_the_copy_crushes_them(compared):
    reference = through(footage(count=16), DARK_EDGES)
    crushed = through(reference, "lutyuv=y=val-10")
    summary = compared(reference, crushed, LOSSLESS, models=["psnr"])
    assert "bars" not in said(summary) and "area" not in said(summary)
    assert summary.scores["psnr"].value == pytest.approx(true_psnr(reference, crushed))


def test_a_cut_copy_shows_its_delay_freeze_and_black_and_some_models_cannot_score_it(compared):
    frames = footage(count=100)
    copy = through(spoilt(spoilt(frames, "freeze", 30, 15), "black", 60, 15)[5:], CENTRE)
    summary = compared(frames, copy, models=["j240", "rr-ms-ssim"])
    assert [(event.kind, event.frames) for event in summary.events] == [("mismatch", 0), ("freeze", 15), ("black", 15)]
    assert (summary.alignment.offset_frames, summary.scores["rr-ms-ssim"].value) == (-5, None)
    assert "rr-ms-ssim cannot leave out" in said(summary)


def test_bars_that_show_only_after_a_black_opening_are_cropped_from_the_first_frame(compared):
    frames = [flat(16)] * 110 + list(footage(count=20))
    summary = compared(frames, through(frames, "pad=320:240:0:30"), LOSSLESS)
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"], summary.events) == (130, 0, [])


def test_padding_is_found_though_the_camera_moves_as_the_picture_fades_in(compared):
    frames = footage("bbb_1080p24.mp4", count=60, size=(640, 360))
    summary = compared(frames, through(frames, "pad=640:368,fillborders=bottom=8"))
    assert "640x360 at column 0 and row 0" in said(summary) and summary.frames["matched"] == 60


def test_bars_are_followed_as_they_come_and_go(compared, tmp_path):
    frames = footage(count=100)
    copy = [*frames[:37], *through(frames[37:74], f"{CENTRE},pad=320:180:40:0"), *frames[74:]]
    summary = compared(frames, copy, LOSSLESS, out=tmp_path)
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"], summary.events) == (100, 0, [])
    rows = read_table(tmp_path, "frames")
    assert sorted(row["processed_frame"] for row in rows if row["notes"]) == list(range(37, 74))


@pytest.mark.parametrize(
    ("step", "words"), [("hflip", "mirrored left to right"), ("transpose=clock", "90 degrees clockwise, as when a rot")]
)
def test_a_turned_copy_is_named_and_not_scored(compared, step, words):
    summary = compared(footage(count=16), through(footage(count=16), step))
    assert summary.scores["j240"].value is None and words in said(summary)


def test_a_programme_that_repeats_itself_mirrored_is_not_called_mirrored(compared):
    frames = [*footage(count=20), *through(footage(count=20), "hflip")]
    summary = compared(frames, through(frames, "pad=320:240:0:30")[10:])
    assert (summary.frames["matched"], summary.events) == (30, [])


def test_a_copy_of_another_shape_that_cannot_be_placed_has_no_score_unless_calibration_is_off(compared):
    clips = [flat(90)] * 10, [flat(90, (320, 240))] * 10
    summary = compared(*clips, LOSSLESS)
    assert summary.scores["j240"].value is None and "finds their common area" in said(summary)
    assert compared(*clips, LOSSLESS, settings={"calibrate": "off"}).scores["j240"].value == 100
