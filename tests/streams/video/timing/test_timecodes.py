"""Timecode from each place that can hold it, followed through the stream."""

from fractions import Fraction

import av
import numpy as np
import pytest

from support.broadcast import filtered, source_frames, timecodes, vitc_line, write_sei, write_timed
from support.shared import shared
from support.video import flat, footage, write_clip
from vqstream.streams import compare
from vqstream.streams.video.probe import describe

SMALL = (128, 72)
NTSC_DOUBLE = Fraction(60000, 1001)


def counted(second, first, count, rate=25):
    """Non-drop timecodes within one minute, from `second` such as 10:00:00."""
    start = int(second[6:]) * rate + first
    return [f"{second[:6]}{n // rate:02}:{n % rate:02}" for n in range(start, start + count)]


def mpeg2(path, timecode, count=30, **options):
    frames = footage(count=count, size=SMALL)
    return write_clip(path, frames, codec="mpeg2video", gop_timecode=timecode, **{"g": 9, "bf": 2} | options)


@pytest.mark.parametrize("suffix", [".mxf", ".mov"])
def test_the_container_wins_over_gop_headers(tmp_path, suffix):
    path = tmp_path / f"clip{suffix}"
    write_clip(
        path, footage(count=20, size=SMALL), timecode="10:00:00:20", codec="mpeg2video", gop_timecode="01:00:00:00"
    )
    assert describe(str(path)).timecode_source == "container"
    assert timecodes(path) == counted("10:00:00", 20, 20)


@pytest.mark.parametrize("suffix", [".ts", ".m2v"])
@pytest.mark.parametrize("options", [{}, {"bf": 0}, {"g": 1, "bf": 0}, {"flags": "+cgop", "sc_threshold": 10**9}])
def test_gop_headers_label_the_right_picture(tmp_path, suffix, options):
    assert timecodes(mpeg2(tmp_path / f"clip{suffix}", "10:00:00:20", **options)) == counted("10:00:00", 20, 30)


def test_a_splice_is_followed_forwards_and_back(tmp_path):
    starts = ["10:00:00", "11:30:00", "10:00:00"]
    spliced = tmp_path / "spliced.ts"
    spliced.write_bytes(b"".join(mpeg2(tmp_path / "part.ts", f"{start}:00").read_bytes() for start in starts))
    assert timecodes(spliced) == [label for start in starts for label in counted(start, 0, 30)]
    assert [each.picture.time_us for each in source_frames(spliced, start_us=0)] == list(range(0, 90 * 40_000, 40_000))


def test_gop_headers_that_never_move_are_counted_on(tmp_path):
    first, *others = mpeg2(tmp_path / "clip.m2v", "10:00:00:00").read_bytes().split(b"\0\0\1\xb8")
    stuck = tmp_path / "stuck.m2v"
    stuck.write_bytes(b"\0\0\1\xb8".join([first, *(others[0][:3] + bytes([g[3] & 127]) + g[4:] for g in others)]))
    assert timecodes(stuck) == counted("10:00:00", 0, 30)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_sei_is_followed_through_jumps_and_repeats(tmp_path, codec):
    labels = [*counted("23:59:59", 15, 10), *counted("00:00:00", 0, 4), "00:00:00:03", *counted("09:00:00", 7, 5)]
    path = write_sei(tmp_path / "stream", footage(count=20, size=SMALL), labels, 25, codec)
    assert describe(str(path)).timecode_source == "sei"
    assert timecodes(path) == labels


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("skip", [0, 1])
@pytest.mark.parametrize(
    ("rate", "pairs", "expected"),
    [
        (50, counted("10:00:00", 22, 6), counted("10:00:00", 44, 12, rate=50)),
        (
            NTSC_DOUBLE,
            ["00:00:59;27", "00:00:59;28", "00:00:59;29", "00:01:00;02", "00:01:00;03", "00:01:00;04"],
            [f"00:00:59;{n}" for n in range(54, 60)] + [f"00:01:00;{n:02}" for n in range(4, 10)],
        ),
    ],
)
def test_two_frames_that_share_a_label_stay_distinct(tmp_path, codec, skip, rate, pairs, expected):
    frames = footage(count=12, size=SMALL)[skip:]
    paired = write_sei(tmp_path / "paired", frames, [label for label in pairs for _ in "ab"][skip:], rate, codec)
    # FFmpeg hands these over as ST 12-1 has them: a label for each pair, and a flag.
    flagged = write_sei(tmp_path / "flagged", frames, expected[skip:], rate, codec)
    assert timecodes(paired) == timecodes(flagged) == expected[skip:]
    summary = compare(paired, flagged, settings={"align": "timecode"})
    assert (summary.frames["matched"], summary.scores["j240"].parts["mse"]) == (len(frames), 0)


def test_dv_subcode_is_followed(tmp_path):
    frames = filtered([flat(90)] * 4, "scale=720:576")
    parts = [
        write_clip(tmp_path / "part.dv", frames, timecode=start, codec="dvvideo").read_bytes()
        for start in ("10:00:00:23", "19:38:47:16")
    ]
    (tmp_path / "tape.dv").write_bytes(b"".join(parts))
    assert timecodes(tmp_path / "tape.dv") == counted("10:00:00", 23, 4) + counted("19:38:47", 16, 4)


@pytest.mark.parametrize(("layout", "codec"), [("yuv422p", "mpeg2video"), ("yuv422p10le", "ffv1")])
def test_vitc_wins_over_gop_headers_and_bridges_a_dropout(tmp_path, layout, codec):
    labels = counted("14:27:38", 20, 9) + counted("15:00:00", 0, 3)
    frames = [flat(16, (720, 608)) for _ in labels]
    for at, label in enumerate(labels):
        if at != 7:
            frames[at][24:26] = vitc_line(label)
    path = write_clip(tmp_path / "imx.mkv", filtered(frames, f"format={layout}"), codec=codec, qmin=2, qmax=2)
    assert describe(str(path)).timecode_source == "vitc"
    assert timecodes(path) == labels


def test_real_gop_headers_count_without_a_break():
    labels = [each.picture.label for each in source_frames(shared("clips/formats/mpeg2_480_gop_df.mov"))]
    assert set(np.diff(labels)) == {1}


def test_lost_frames_leave_a_gap_in_the_labels(tmp_path):
    kept = [*range(10), *range(14, 20)]
    path = write_timed(tmp_path / "gap.mkv", footage(count=16, size=SMALL), kept, Fraction(1, 25), 25)
    assert [each.picture.label for each in source_frames(path)] == kept


@pytest.mark.parametrize("suffix", [".avi", ".flv", ".h264", ".mkv", ".mp4", ".ts"])
def test_b_pictures_leave_none(tmp_path, suffix):
    path = write_clip(tmp_path / f"clip{suffix}", footage(count=30, size=SMALL), bf=3, b_strategy=0)
    assert [(each.picture.label, each.notes) for each in source_frames(path)] == [(n, ()) for n in range(30)]


def test_a_timecode_that_cannot_exist_is_noted_and_not_used(tmp_path):
    path = write_clip(tmp_path / "clip.mkv", footage(count=3, size=SMALL), timecode="10:00:00:29", codec="ffv1")
    with av.open(str(path)) as container:
        assert container.metadata["TIMECODE"] == "10:00:00:29"
    found = describe(str(path))
    assert (found.timecode, found.notes) == (
        None,
        ["the container's timecode '10:00:00:29' does not exist at 25 frames/s"],
    )
