"""Raw video that is not what `--raw` says."""

import numpy as np
import pytest

from support.broadcast import filtered, source_frames
from support.video import flat, footage, write_clip
from vqstream.schemas.errors import InputError
from vqstream.streams import compare

FRAMES = footage(count=24, size=(192, 108))


def written(tmp_path, layout, frames=FRAMES):
    return write_clip(tmp_path / "clip.yuv", filtered(frames, f"format={layout}"), codec="rawvideo")


@pytest.mark.parametrize(
    ("layout", "stated", "words"),
    [
        ("yuv420p10le", "yuv420p", "bit depth of 10, not 8: .* yuv420p10le"),
        ("yuv422p12be", "yuv422p", "bit depth of 12, not 8: .* yuv422p12be"),
        ("yuv420p", "yuv420p10le", "another bit depth"),
        ("p010le", "yuv420p10le", "another bit depth"),
        ("yuv420p10be", "yuv420p10le", "byte order"),
    ],
)
def test_a_depth_that_the_samples_rule_out_is_refused(tmp_path, layout, stated, words):
    with pytest.raises(InputError, match=words):
        source_frames(written(tmp_path, layout), raw=f"192x108p25:{stated}")


@pytest.mark.parametrize(
    ("layout", "stated", "words"),
    [
        ("yuv420p16le", "192x108p25:yuv420p", "16-bit"),
        ("yuv420p10le", "192x108p25:yuv420p16le", "bit depth looks less than 16"),
        ("yuv420p", "192x108p25:yuv420p16le", "bit depth"),
        ("yuv420p", "208x108p25:yuv420p", "lines look 192 samples long"),
        ("yuv420p", "192x120p25:yuv420p", "frames look 31104 bytes long"),
        ("yuv420p", "192x108p25:yuv444p", "frames look 31104 bytes long"),
        ("yuv422p", "192x108p25:yuv420p", "frames look 41472 bytes long"),
    ],
)
def test_an_unlikely_format_gets_a_note(tmp_path, layout, stated, words):
    (note,) = (note for note in source_frames(written(tmp_path, layout), raw=stated)[0].notes if "--raw" in note)
    assert words in note


@pytest.mark.parametrize(
    "layout", ["yuv420p", "yuv422p10le", "yuv444p12le", "yuv420p16le", "p010le", "uyvy422", "gray"]
)
def test_the_right_format_is_not_doubted(tmp_path, layout):
    size, bars = (192, 108), flat(128, (192, 108))
    bars[:108] = np.repeat(np.linspace(235, 16, 8), 24)
    for frames in (
        FRAMES,
        [bars] * 12,
        [flat(16, size)] * 12,
        [flat(0x47, size)] * 12,
        [bars, flat(16, size)] + [bars] * 10,
    ):
        assert "--raw" not in str(source_frames(written(tmp_path, layout, frames), raw=f"192x108p25:{layout}")[0].notes)


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        *((suffix, "libx264") for suffix in ("mp4", "mkv", "ts", "m2ts", "avi", "h264", "flv", "nut")),
        *((suffix, "mpeg2video") for suffix in ("mpg", "m2v", "mxf")),
        ("y4m", "wrapped_avframe"),
    ],
)
def test_a_file_with_a_header_is_decoded_in_spite_of_raw(tmp_path, suffix, codec):
    path = write_clip(tmp_path / f"clip.{suffix}", FRAMES[:8], codec=codec)
    frames, expected = source_frames(path, raw="64x64p50:yuv420p"), source_frames(path)
    assert np.array_equal([each.picture.luma for each in frames], [each.picture.luma for each in expected])
    assert frames[0].raster == expected[0].raster and "not raw video" in str(frames[0].notes)


def test_a_coded_file_may_be_named_as_raw(tmp_path):
    coded = write_clip(tmp_path / "coded.mp4", FRAMES)
    (tmp_path / "coded.yuv").write_bytes(coded.read_bytes())
    for raw in (None, "192x108p25:yuv420p"):
        assert compare(coded, tmp_path / "coded.yuv", raw=raw).scores["j240"].parts["mse"] == 0


def test_compressed_bytes_of_no_known_kind_get_a_note(tmp_path):
    (path := tmp_path / "clip.yuv").write_bytes(write_clip(tmp_path / "a.h264", FRAMES, qp=1).read_bytes()[2000:])
    assert "compressed data" in str(source_frames(path, raw="96x54p25:yuv420p")[0].notes)
