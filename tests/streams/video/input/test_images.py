"""Numbered pictures as one video."""

import av
import numpy as np
import pytest

from support.broadcast import source_frames
from support.video import LOSSLESS, footage, luma, write_clip
from vqstream.schemas.errors import InputError
from vqstream.streams import compare

FRAMES = footage(count=30, size=(96, 64))


def write_images(pattern, numbers, codec="png", layout="rgb24"):
    for number, frame in zip(numbers, FRAMES, strict=False):
        grey = av.VideoFrame.from_ndarray(np.dstack([luma(frame)] * 3), format="rgb24").reformat(format=layout)
        encoder = av.CodecContext.create(codec, "w")
        encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 96, 64, layout, 1
        pattern.with_name(pattern.name % number).write_bytes(
            b"".join(map(bytes, encoder.encode(grey) + encoder.encode()))
        )
    return pattern


def expected(count):
    """Grey in limited range."""
    return 16 + 219 / 255 * np.array([luma(frame) for frame in FRAMES[:count]])


@pytest.mark.parametrize(
    ("name", "codec", "layout", "within"),
    [
        ("a%04d.png", "png", "rgb24", 1),
        ("a%d.tif", "tiff", "rgb24", 1),
        ("%07d.dpx", "dpx", "rgb24", 1),
        ("a (1).%02d.bmp", "bmp", "bgr24", 1),
        ("a%03d.ppm", "ppm", "rgb24", 1),
        ("a%03d.jpg", "mjpeg", "yuvj420p", 20),
    ],
)
def test_images_are_read_in_the_order_of_their_numbers(tmp_path, name, codec, layout, within):
    frames = source_frames(write_images(tmp_path / name, range(95, 105), codec, layout))
    assert [frame.number for frame in frames] == list(range(10))
    assert np.abs([frame.picture.luma for frame in frames] - expected(10)).max() <= within
    assert "images state no frame rate: they are read at 25 frames/s" in frames[0].notes


def test_a_missing_or_broken_image_leaves_a_gap(tmp_path):
    pattern = write_images(tmp_path / "%03d.png", range(1, 21))
    for number in (11, 12):
        (tmp_path / f"0{number}.png").unlink()
    (tmp_path / "016.png").write_bytes(b"Not a picture")
    (tmp_path / "0011.png").write_bytes((tmp_path / "001.png").read_bytes())
    frames = source_frames(pattern)
    assert [frame.number + 1 for frame in frames] == [n for n in range(1, 21) if n not in (11, 12, 16)]
    assert "images 11 to 12 are missing from the sequence" in frames[10].notes
    assert "1 of its packets could not be decoded" in frames[-1].notes


def test_images_take_the_rate_of_the_other_input_unless_they_are_given_one(tmp_path):
    pattern = write_images(tmp_path / "%d.png", range(30))
    video = write_clip(tmp_path / "a.mp4", FRAMES, rate=60, **LOSSLESS)
    for pair in ((pattern, video), (video, pattern)):
        summary = compare(*pair)
        assert (summary.frames["matched"], summary.events) == (30, [])
        assert "read at 60 frames/s" in str(summary.notes)
    assert str(source_frames(f"{pattern}?rate=29.97")[0].raster.timebase.rate) == "30000/1001"


def test_a_pattern_that_names_no_images_is_refused(tmp_path):
    write_clip(tmp_path / "1.ts", FRAMES[:3])
    for name, words in [
        ("%d.png", "no file has this name"),
        ("%d.ts", "not an image"),
        ("1.ts?rate=24", "only an image"),
    ]:
        with pytest.raises(InputError, match=words):
            source_frames(tmp_path / name)
