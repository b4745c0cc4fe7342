"""Comparisons across pulldown, field coding and variable rates: the true score, no false fault, and the real ones."""

import numpy as np
import pytest

from support.broadcast import filtered
from support.cadence import (
    FILM,
    NTSC,
    filled,
    film_fields,
    interlaced,
    jittered,
    slowed,
    write_interlaced,
    write_soft_pulldown,
    write_variable,
)
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare

CODED = {"codec": "libx264", "preset": "veryfast", "crf": 23, "threads": 1}
EVERY_PIXEL = {"models": ["psnr"], "settings": {"calibrate": "off"}}


def clip(count):
    """Its motion is slow, which hides where a repeat lies."""
    return footage("flower_540p2997.mp4", 120, (256, 160))[:count]


def outcome(reference, processed):
    """Matched frames, events and PSNR."""
    summary = compare(reference, processed, **EVERY_PIXEL)
    events = [(event.kind, event.frames) for event in summary.events]
    return summary.frames["matched"], events, summary.scores["psnr"].value


def near(db):
    return pytest.approx(db, abs=0.2)


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("film") / "film.mp4", clip(96), FILM, **LOSSLESS)


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_hard_telecine(film, tmp_path, order):
    fields = film_fields(96)
    video = write_interlaced(tmp_path / "video.ts", interlaced(clip(96), fields, order), NTSC, order, **CODED)
    truth = true_psnr(interlaced(clip(96), fields, order), read_clip(video))
    assert outcome(film, video) == (96, [], near(truth))
    assert outcome(video, film) == (96, [], near(truth))


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_pulldown_that_is_flagged_progressive(tmp_path, order):
    frames = footage("city_405p25.mpg", 60, (128, 96))[:48]
    video = write_clip(tmp_path / "video.mp4", interlaced(frames, film_fields(48), order), NTSC, **LOSSLESS)
    summary = compare(write_clip(tmp_path / "film.mp4", frames, FILM, **LOSSLESS), video)
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"]) == (48, 0)


def test_a_cadence_that_breaks_is_no_fault_and_a_freeze_is(film, tmp_path):
    fields = film_fields(30) + [30 + at for at in film_fields(66, (3, 2, 2, 3, 2, 3, 2, 3))]
    shown = [59 if 60 <= at < 72 else at for at in fields]
    video = write_interlaced(tmp_path / "video.ts", interlaced(clip(96), shown), NTSC, **CODED)
    assert outcome(film, video)[:2] == (84, [("freeze", 12)])


def test_soft_pulldown(film, tmp_path):
    video = write_soft_pulldown(tmp_path / "video.ts", clip(96))
    assert outcome(film, video) == (96, [], near(true_psnr(clip(96), read_clip(video))))
    assert outcome(film, write_soft_pulldown(video, clip(96), lost=range(48, 60)))[:2] == (84, [("missing", 12)])


def test_fields_to_50p(tmp_path):
    frames = interlaced(clip(120), range(120))
    source = write_interlaced(tmp_path / "25i.mp4", frames, 25, **LOSSLESS)
    doubled = [each.to_ndarray() for each in filtered(frames, "setfield=tff", "bwdif=send_field")]
    copy = write_clip(tmp_path / "50p.mp4", doubled, 50, **CODED)
    assert outcome(source, copy) == (60, [], near(true_psnr(doubled[::2], read_clip(copy)[::2])))


def test_50p_may_freeze_on_a_second_field(tmp_path):
    moving = footage("tears_of_steel_332p24.webm", 80, (160, 96), start=300)
    frozen = [moving[39 if 40 <= at < 52 else at] for at in range(80)]
    source = write_clip(tmp_path / "25p.mp4", moving[::2], 25, **LOSSLESS)
    assert outcome(source, write_clip(tmp_path / "50p.mp4", frozen, 50, **LOSSLESS))[:2] == (34, [("freeze", 6)])


@pytest.fixture(scope="module")
def variable(tmp_path_factory):
    kept, path = slowed(118), tmp_path_factory.mktemp("variable") / "variable.mkv"
    return write_variable(path, [clip(118)[at] for at in kept], np.divide(kept, 30), **LOSSLESS)


@pytest.mark.parametrize("rate", [30, 60])
def test_a_variable_rate_filled_out(variable, tmp_path, rate):
    shown = np.repeat(filled(slowed(118), 120), rate // 30)
    copy = write_clip(tmp_path / "constant.mp4", [clip(120)[at] for at in shown], rate, **CODED)
    assert outcome(variable, copy)[:2] == (len(slowed(118)), [])


def test_a_freeze_among_a_variable_rate_s_repeats(variable, tmp_path):
    shown = [39 if 39 <= at < 54 else at for at in filled(slowed(118), 118)]
    copy = write_clip(tmp_path / "constant.mp4", [clip(120)[at] for at in shown], 30, **LOSSLESS)
    assert outcome(variable, copy)[1] == [("freeze", 12)]


def test_a_variable_rate_may_leave_out_repeats_but_not_pictures(variable, tmp_path):
    repeats = write_clip(tmp_path / "repeats.mp4", [clip(118)[at] for at in filled(slowed(118), 118)], 30, **LOSSLESS)
    assert outcome(repeats, variable)[:2] == (len(slowed(118)), [])
    assert outcome(write_clip(tmp_path / "all.mp4", clip(118), 30, **LOSSLESS), variable)[1] == [("missing", 2)] * 19


def test_a_picture_may_be_held_for_longer_than_the_join_waits(tmp_path):
    kept = [*range(20), *range(140, 160)]
    source = write_variable(tmp_path / "screen.mkv", clip(40), np.divide(kept, 30), **LOSSLESS)
    copy = write_clip(tmp_path / "constant.mp4", [clip(40)[kept.index(at)] for at in filled(kept, 160)], 30, **CODED)
    summary = compare(source, copy, settings={"max_delay_s": 0.1, "grace_s": 0})
    assert (summary.frames["matched"], summary.frames["converted"], summary.events) == (40, 120, [])


def test_a_browser_s_recording(tmp_path):
    source, times = write_clip(tmp_path / "source.mp4", clip(90), 30, **LOSSLESS), jittered(90)
    copy = write_variable(tmp_path / "browser.mkv", clip(90), times, rate=1000, **CODED)
    assert outcome(source, copy) == (90, [], near(true_psnr(clip(90), read_clip(copy))))
    kept = [*range(70), *range(78, 90)]
    write_variable(copy, [clip(90)[at] for at in kept], times[kept], rate=1000, **CODED)
    assert outcome(source, copy)[:2] == (82, [("missing", 8)])
