"""Field pictures, pulldown flags and telecined film come out as the frames that went in."""

from fractions import Fraction

import av
import numpy as np
import pytest

from support.broadcast import filtered, source_frames
from support.cadence import (
    FILM,
    NTSC,
    film_fields,
    interlaced,
    write_field_pictures,
    write_interlaced,
    write_soft_pulldown,
)
from support.video import LOSSLESS, footage, luma, read_clip, write_clip
from vqstream.schemas.picture import Shape
from vqstream.schemas.timecode import SKIPS
from vqstream.streams.video.cadence.field_pairs import FIELD_CODED
from vqstream.streams.video.cadence.pulldown import PULLDOWN
from vqstream.streams.video.cadence.telecine import TELECINE
from vqstream.streams.video.probe import describe

SIZE = (128, 96)
WOVEN, PROGRESSIVE = Shape(*SIZE, True), Shape(*SIZE, False)


def clip(count):
    return footage("tears_of_steel_332p24.webm", count=60, size=SIZE)[:count]


def assert_pictures(read, frames):
    np.testing.assert_array_equal([each.picture.luma for each in read], [luma(frame) for frame in frames])


def remuxed(path, target, keep=lambda at: True, time=None):
    with av.open(str(path)) as source, av.open(str(target), "w") as container:
        stream = container.add_stream_from_template(source.streams.video[0])
        for at, packet in enumerate(packet for packet in source.demux(video=0) if packet.size):
            if time:
                packet.pts = packet.dts = round(time(at) / packet.time_base)
                packet.duration = round(time(1) / packet.time_base)
            packet.stream = stream
            container.mux(packet if keep(at) else [])
    return target


@pytest.mark.parametrize(
    ("suffix", "order", "parameters"),
    [
        (".ts", "tff", "bframes=3"),
        (".mp4", "bff", "temporal-layers=2:scaling-list=default:sar=17\\:13:overscan=show:chromaloc=1:colorprim=bt709"),
        (".hevc", "bff", "keyint=4:min-keyint=4"),
    ],
)
def test_field_pictures_are_woven(tmp_path, suffix, order, parameters):
    frames = interlaced(clip(20), range(20), order)
    path = write_field_pictures(tmp_path / f"fields{suffix}", frames, order, parameters=f"lossless=1:{parameters}")
    found, read = describe(str(path)), source_frames(path)
    assert (found.raster, found.rate, found.first_field) == ("128x96i", "25/1", {"t": "top", "b": "bottom"}[order[0]])
    assert_pictures(read, frames)
    assert [(each.picture.label, each.notes) for each in read] == [(at, (FIELD_CODED,)) for at in range(10)]


@pytest.mark.parametrize("lost", [(8,), (9,), (9, 10)])
def test_a_lost_field_costs_its_frame_and_no_other(tmp_path, lost):
    frames = interlaced(clip(20), range(20))
    whole = write_field_pictures(tmp_path / "whole.ts", frames, parameters="lossless=1:keyint=1")
    read = source_frames(remuxed(whole, tmp_path / "lossy.ts", lambda at: at not in lost))
    kept = [at for at in range(10) if not {2 * at, 2 * at + 1} & {*lost}]
    assert [each.picture.label for each in read] == kept
    assert_pictures(read, [frames[at] for at in kept])


def test_whole_frames_that_x265_marks_as_fields_stay_whole(tmp_path):
    frames, parameters = interlaced(clip(20), range(20)), {"x265-params": "log-level=none:interlace=tff:lossless=1"}
    read = source_frames(write_clip(tmp_path / "frames.ts", frames, codec="libx265", preset="ultrafast", **parameters))
    assert_pictures(read, frames)
    assert {(each.raster.shape, each.raster.timebase.rate, each.notes) for each in read} == {(WOVEN, 25, ())}


@pytest.mark.parametrize("codec", ["mpeg2video", "h264"])
@pytest.mark.parametrize(("pattern", "first"), [("32", "top"), ("23", "bottom"), ("2332", "top")])
def test_pulldown_flags_give_the_frames_of_a_telecine(tmp_path, codec, pattern, first):
    lengths = list(map(int, pattern))
    path = write_soft_pulldown(tmp_path / "film.ts", clip(24), codec, lengths, top=first == "top")
    film, read = read_clip(path), source_frames(path, WOVEN)
    telecined = filtered(film + film[:1], "fps=50", f"telecine={first}:{pattern}")  # `fps` drops the last
    assert_pictures(read, [each.to_ndarray() for each in telecined])
    assert [each.picture.label for each in read] == list(range(30))
    assert (read[-1].raster.timebase.rate, read[-1].notes) == (NTSC, (PULLDOWN,))
    assert_pictures(source_frames(path, PROGRESSIVE), [film[at] for at in film_fields(24, lengths)[::2]])


@pytest.mark.parametrize("codec", ["mpeg2video", "h264"])
def test_frames_are_doubled_and_tripled(tmp_path, codec):
    path = write_soft_pulldown(tmp_path / "film.ts", clip(12), codec, (4, 6), rate=2 * NTSC)
    read = source_frames(path)
    assert_pictures(read, [read_clip(path)[at] for at in film_fields(12)])
    assert (read[0].raster.timebase.rate, read[-1].picture.label) == (2 * NTSC, 29)


def test_film_may_begin_and_end_in_mid_stream(tmp_path):
    lengths = [2] * 10 + [3, 2] * 5 + [2] * 10 + [3]
    path = write_soft_pulldown(tmp_path / "mixed.ts", clip(31), lengths=lengths)
    read = source_frames(path, WOVEN, start_us=0)
    assert_pictures(read, interlaced(read_clip(path), film_fields(31, lengths)))
    assert [each.picture.time_us for each in read] == [int(at * 10**6 / NTSC) for at in range(34)]


def test_pictures_lost_from_film_leave_a_gap(tmp_path):
    read = source_frames(write_soft_pulldown(tmp_path / "film.ts", clip(24), lost=range(8, 12)))
    assert [each.picture.label for each in read] == [*range(10), *range(15, 30)]
    assert SKIPS in read[10].notes


def test_flags_are_ignored_where_a_muxer_has_stamped_the_film_s_rate(tmp_path):
    flagged = write_soft_pulldown(tmp_path / "film.ts", clip(24))
    read = source_frames(remuxed(flagged, tmp_path / "film.mov", time=lambda at: at / FILM))
    assert (read[0].raster.timebase.rate, len(read)) == (FILM, 24)


@pytest.mark.parametrize(("pattern", "order"), [((2, 3), "tff"), ((3, 2), "bff"), ((2, 3, 3, 2), "bff")])
def test_telecined_film_is_matched_and_not_deinterlaced(tmp_path, pattern, order):
    film, fields = clip(32), film_fields(32, pattern)
    path = write_interlaced(tmp_path / "video.mkv", interlaced(film, fields, order), NTSC, order, **LOSSLESS)
    read = source_frames(path, PROGRESSIVE)
    assert_pictures(read, [film[at] for at in fields[::2]])
    assert {each.notes for each in read} == {(TELECINE,)}


@pytest.mark.parametrize("cut", [1, 2, 3, 4])
def test_an_edit_breaks_the_cadence_and_combs_no_frame(tmp_path, cut):
    """The two frames after it may be deinterlaced: one has a field without its partner, and one is in doubt."""
    film, fields = clip(48), film_fields(48)
    fields = fields[:40] + fields[70 + 2 * cut :]
    video = interlaced(film, fields)
    read = source_frames(write_interlaced(tmp_path / "video.mkv", video, NTSC, **LOSSLESS), PROGRESSIVE)
    for at, each in enumerate(read):
        if not np.array_equal(each.picture.luma, luma(film[fields[2 * at]])):
            assert at in (20, 21)
            assert not np.array_equal(each.picture.luma, luma(video[at]))


def test_video_is_deinterlaced_as_ever(tmp_path):
    frames = interlaced(clip(60), range(60))
    read = source_frames(write_interlaced(tmp_path / "video.mkv", frames, NTSC, **LOSSLESS), PROGRESSIVE)
    assert_pictures(read, [each.to_ndarray() for each in filtered(frames, "setfield=tff", "bwdif=send_frame")])


@pytest.mark.parametrize("layout", ["uyvy422", "yuv422p10le"])
def test_raw_film_is_matched(tmp_path, layout):
    film, fields, path = clip(16), film_fields(16), tmp_path / "capture.yuv"
    frames = filtered(interlaced(film, fields), f"format={layout}")
    write_clip(path, frames, Fraction(30), codec="rawvideo")
    read = source_frames(path, PROGRESSIVE, raw=f"128x96i30:{layout}")
    lumas = [each.picture.luma >> each.picture.bit_depth - 8 for each in read]
    np.testing.assert_array_equal(lumas, [luma(film[at]) for at in fields[::2]])
