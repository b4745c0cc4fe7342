"""Files from real equipment, and every way of storing samples."""

from fractions import Fraction

import av
import numpy as np
import pytest

from support.broadcast import filtered, source_frames, write_timed
from support.cli import refusal, run, run_json
from support.shared import shared
from support.video import LOSSLESS, footage, luma, write_clip
from vqstream.schemas.picture import Shape
from vqstream.streams import compare
from vqstream.streams.video.probe import describe

# From ffprobe, by way of the clips' SOURCES.md: size, rate, bits, interlace, timecode, its source, frames.
FORMATS = {
    "avcintra_1080i25.mxf": (1920, 1080, "25/1", 10, True, "00:00:00:00", "container", 1),
    "d10_625.mxf": (720, 608, "25/1", 8, True, "23:58:30:00", "container", 2),
    "dnxhr_avid.mxf": (3840, 2160, "25/1", 8, False, "01:00:00:00", "container", 1),
    "dv_ntsc_411.mov": (720, 480, "25/1", 8, True, None, None, 25),
    "dv_pal_raw.dv": (720, 576, "25/1", 8, True, "00:00:00:00", "dv", 2),
    "dv_pal_tmcd.mov": (720, 576, "25/1", 8, True, "00:00:00:00", "container", 2),
    "h264_1080p24_tmcd.mov": (1920, 1080, "24/1", 8, False, "01:00:00:00", "container", 72),
    "h264_422p10_fields_sei_tc.h264": (1920, 1080, "30000/1001", 10, True, "00:00:00:00", "sei", 15),
    "h264_480i_tmcd.mov": (720, 480, "30000/1001", 8, True, "00:00:00:00", "container", 10),
    "h264_full_range.mp4": (1280, 720, "30/1", 8, False, None, None, 30),
    "h264_sei_tc_1080p50.264": (1920, 1080, "50/1", 8, False, "20:39:40:05", "sei", 4),
    "hevc_vfr.mov": (3840, 2160, "25/1", 8, False, None, None, 50),
    "imx_525.mov": (720, 512, "25/1", 8, True, "00:00:00:00", "gop", 25),
    "j2k_422p10.mxf": (1920, 1080, "24000/1001", 10, False, "00:00:00:00", "container", 1),
    "mpeg2_422_1080i_gop_df.ts": (1920, 1080, "30000/1001", 8, True, "00:00:00;00", "gop", 5),
    # ffprobe gives the second GOP's 01:59:02;14. The first says 01:59:01;29, and its two leading B pictures are cut.
    "mpeg2_480_gop_df.mov": (720, 480, "30000/1001", 8, True, "01:59:02;01", "gop", 122),
    "mpeg2_576_freemxf.mxf": (720, 576, "25/1", 8, False, "00:00:00:00", "container", 266),
    "mpeg2_gop.ts": (320, 180, "30/1", 8, False, "00:00:00:00", "gop", 30),
    "prores422hq.mov": (320, 240, "25/1", 10, False, None, None, 25),
    "v210_576.avi": (720, 576, "25/1", 10, False, None, None, 3),
    "xdcam_hd422_720p.mov": (1280, 720, "25/1", 8, False, "00:00:00:00", "gop", 25),
    "xdcam_hd_1080i50.mov": (1440, 1080, "25/1", 8, True, "00:00:00:00", "gop", 25),
}
KEYS = ("width", "height", "rate", "bit_depth", "interlaced", "timecode", "timecode_source")
COUNT = 30


def clip(name):
    return shared(f"clips/formats/{name}")


def counts(summary):
    return {str(status): count for status, count in summary.frames.items() if count}


def mse(summary):
    return summary.scores["j240"].parts["mse"]


def noted(summary, words):
    return any(words in note for note in summary.notes)


@pytest.fixture
def reference(tmp_path):
    return write_clip(tmp_path / "reference.mkv", footage(count=COUNT), codec="ffv1")


@pytest.mark.parametrize("name", FORMATS)
def test_a_real_file_probes_and_is_identical_with_itself(name):
    *expected, frames = FORMATS[name]
    found = describe(str(clip(name)))
    assert [getattr(found, key) for key in KEYS] == expected
    summary = compare(clip(name), clip(name))
    assert (counts(summary), mse(summary)) == ({"matched": frames}, 0)
    assert not noted(summary, "ends early") and not noted(summary, "swapped")


def test_probe_prints_words_or_json():
    found = run_json("probe", clip("d10_625.mxf"))
    assert tuple(found[key] for key in KEYS) == FORMATS["d10_625.mxf"][:-1]
    assert (found["raster"], found["first_field"]) == ("720x576i", "top")
    assert "23:58:30:00 (container)" in run("probe", clip("d10_625.mxf")).stdout
    assert refusal("probe", clip("tmcd_only_23976.mov")).endswith("holds no video")


@pytest.mark.parametrize(("name", "height"), [("d10_625.mxf", 576), ("imx_525.mov", 480)])
def test_vbi_lines_are_cropped(name, height):
    with av.open(str(clip(name))) as container:
        coded = next(container.decode(video=0)).to_ndarray()
    first = source_frames(clip(name))[0]
    assert np.array_equal(first.picture.luma, coded[32 : 32 + height])
    assert any("VBI" in note for note in first.notes)


def test_pictures_that_need_no_conversion_are_not_copied(reference):
    first = source_frames(reference)[0]
    for plane in (first.picture.luma, *first.picture.chroma):
        while isinstance(plane, np.ndarray):
            plane = plane.base
        assert isinstance(plane.obj, av.video.plane.VideoPlane)
    assert first.notes == ()


@pytest.mark.parametrize(
    ("layout", "depth", "chroma"),
    [
        ("yuv411p", 8, (180, 80)),
        ("yuv440p", 8, (90, 320)),
        ("yuva420p", 8, (90, 160)),
        ("nv12", 8, (90, 160)),
        ("uyvy422", 8, (180, 160)),
        ("yuv420p9le", 9, (90, 160)),
        ("yuv422p10be", 10, (180, 160)),
        ("p010le", 10, (90, 160)),
        ("y210le", 10, (180, 160)),
        ("yuv444p12le", 12, (180, 320)),
        ("yuv420p14le", 14, (90, 160)),
        ("yuv422p16le", 16, (180, 160)),
    ],
)
def test_every_layout_gives_the_same_luma(tmp_path, layout, depth, chroma):
    (source,) = footage(count=1)
    write_clip(tmp_path / "clip.yuv", filtered([source], f"format={layout}"), codec="rawvideo")
    ((picture, *_),) = source_frames(tmp_path / "clip.yuv", raw=f"320x180p25:{layout}")
    assert (picture.bit_depth, picture.chroma[0].shape) == (depth, chroma)
    assert np.array_equal(picture.luma, luma(source).astype(int) << depth - 8)


@pytest.mark.parametrize("size", [(1, 1), (3, 5), (33, 17)])
def test_odd_sizes(tmp_path, size):
    frames = filtered(footage(count=3), "scale={}:{}".format(*size))
    path = write_clip(tmp_path / "odd.nut", frames, codec="rawvideo")
    picture = source_frames(path)[0].picture
    assert (picture.luma.shape, picture.chroma[0].shape) == (size[::-1], tuple((side + 1) // 2 for side in size[::-1]))
    assert source_frames(path, Shape(64, 36, False))[0].picture.luma.shape == (36, 64)


@pytest.mark.parametrize(
    ("height", "layout", "red"), [(576, "rgb24", (81, 90, 240)), (720, "bgra", (63, 102, 240)), (720, "gbrp10le", None)]
)
def test_rgb_takes_the_matrix_of_its_size(tmp_path, height, layout, red):
    """Red in BT.601 and BT.709, as colour bars have it."""
    frame = av.VideoFrame.from_ndarray(np.tile(np.uint8([255, 0, 0]), (height, 64, 1)), format="rgb24")
    path = write_clip(tmp_path / "red.nut", filtered([frame], f"format={layout}"), codec="rawvideo")
    ((picture, _, _, notes, *_),) = source_frames(path)
    found = [int(plane[9, 9]) for plane in (picture.luma, *picture.chroma)]
    assert found == (list(red) if red else pytest.approx([250, 409, 960], abs=1))
    assert "RGB" in notes[0]


def test_raw_video_needs_its_format(tmp_path, reference):
    raw = tmp_path / "clip.yuv"
    raw.write_bytes(b"".join(frame.tobytes() for frame in footage(count=COUNT)))
    result = run_json("compare", raw, reference, "--raw", "320x180p25:yuv420p")
    assert (result["frames"]["matched"], result["scores"]["j240"]["parts"]["mse"]) == (COUNT, 0)
    assert "--raw 1920x1080p25:yuv420p" in refusal("probe", raw)
    found = describe(str(raw), "320x180i29.97:yuv420p")
    assert (found.rate, found.first_field) == ("30000/1001", "top")


def test_time_bases_of_a_millisecond_and_of_a_24000th_agree(tmp_path):
    frames, rate = footage(count=100), Fraction(24000, 1001)
    coarse = write_timed(
        tmp_path / "a.mkv", frames, [round(n * 1001 / 24) for n in range(100)], Fraction(1, 1000), rate
    )
    fine = write_timed(tmp_path / "b.mov", frames, range(0, 100_100, 1001), Fraction(1, 24000), rate, **LOSSLESS)
    summary = compare(coarse, fine)
    assert (counts(summary), mse(summary), summary.notes) == ({"matched": 100}, 0, [])
    for path in (coarse, fine):
        places = [(each.picture.label, each.picture.time_us) for each in source_frames(path, start_us=0)]
        assert places == [(n, n * 1_001_000 // 24) for n in range(100)]


def test_a_variable_rate_keeps_every_frame_and_its_time(tmp_path):
    times_ms = np.cumsum([0, *[40] * 8, 80, 30, 50, 10, 70, 200, *[40] * 15]).tolist()
    path = write_timed(tmp_path / "variable.mkv", footage(count=COUNT), times_ms, Fraction(1, 1000), 25)
    assert [each.picture.time_us for each in source_frames(path, start_us=0)] == [1000 * time for time in times_ms]
    summary = compare(path, path)
    assert (counts(summary), mse(summary)) == ({"matched": COUNT}, 0)
    assert noted(summary, "variable rate")


def test_50p_against_its_even_frames(tmp_path):
    frames = footage(count=100)
    fast = write_clip(tmp_path / "50.mov", frames, rate=50, **LOSSLESS)
    summary = compare(fast, write_clip(tmp_path / "25.mov", frames[::2], **LOSSLESS))
    assert (summary.frames["matched"], summary.frames["missing"], mse(summary), summary.events) == (50, 0, 0, [])
    assert noted(summary, "frame rate changes")


@pytest.mark.parametrize("raster", [None, "256x144p"])
def test_a_bt709_tag_changes_nothing(tmp_path, reference, raster):
    tags = {"colorspace": "bt709", "color_primaries": "bt709", "color_trc": "bt709", "color_range": "tv"}
    tagged = write_clip(tmp_path / "tagged.mp4", footage(count=COUNT), **LOSSLESS, **tags)
    with av.open(str(tagged)) as container:
        assert next(container.decode(video=0)).colorspace == 1
    assert mse(compare(reference, tagged, settings={"raster": raster})) == 0
    untagged_picture, tagged_picture = (
        source_frames(path, raster and Shape.parse(raster))[0].picture for path in (reference, tagged)
    )
    assert np.array_equal(untagged_picture.chroma, tagged_picture.chroma)


@pytest.mark.parametrize("layout", ["yuv420p", "yuv420p10le"])
def test_full_range_is_converted_with_a_note(tmp_path, layout):
    frames = [np.clip(frame, 16, 235) for frame in footage(count=COUNT)]
    expanded = filtered(frames, "scale=in_range=tv:out_range=pc:flags=accurate_rnd", f"format={layout}")
    limited = write_clip(tmp_path / "limited.mkv", frames, codec="ffv1")
    full = write_clip(tmp_path / "full.mkv", expanded, codec="ffv1", color_range="pc")
    summary = compare(limited, full)
    assert mse(summary) < 1 / 12  # the error of rounding to 8 bits
    assert noted(summary, "processed: full range is converted")
    expected, converted = source_frames(limited)[0].picture, source_frames(full)[0].picture
    assert np.abs(np.array(converted.chroma) / 2 ** (converted.bit_depth - 8) - expected.chroma).max() <= 1


def test_8_bits_equal_the_same_values_times_4_in_10(tmp_path, reference):
    deep = tmp_path / "deep.yuv"
    deep.write_bytes((4 * np.array(footage(count=COUNT), "<u2")).tobytes())
    summary = compare(reference, deep, raw="320x180p25:yuv420p10le")
    assert (counts(summary), mse(summary)) == ({"matched": COUNT}, 0)


@pytest.mark.parametrize(("depth", "layout"), [(8, "yuv420p"), (10, "yuv420p10le"), (16, "yuv420p16le")])
def test_zero_against_the_maximum_does_not_overflow(tmp_path, depth, layout):
    peak = 2**depth - 1
    for name, value in (("zero.yuv", 0), ("peak.yuv", peak)):
        np.full((5, 270, 320), value, "u1" if depth == 8 else "<u2").tofile(tmp_path / name)
    pair = tmp_path / "zero.yuv", tmp_path / "peak.yuv"
    summary = compare(*pair, raw=f"320x180p25:{layout}", settings={"align": "off"})
    assert mse(summary) == pytest.approx((peak / 2 ** (depth - 8)) ** 2, rel=0.05)


def test_a_half_size_copy_is_scored_on_the_reference_s_raster(tmp_path, reference):
    small = filtered(footage(count=COUNT), "scale=160:90:flags=area")
    half = write_clip(tmp_path / "half.mkv", small, codec="ffv1")
    summary = compare(reference, half)
    assert counts(summary) == {"matched": COUNT}
    assert noted(summary, "processed: scaled from 160x90 to 320x180")
    again = [frame.reformat(320, 180, interpolation="BICUBIC").to_ndarray() for frame in small]
    scaled = [each.picture.luma for each in source_frames(half, Shape(320, 180, False))]
    assert np.abs(np.array(again, int)[:, :180] - scaled).max() <= 1
    assert noted(compare(reference, half, settings={"raster": "160x90"}), "reference: scaled from 320x180 to 160x90")
