"""Which of a file's streams is read, and AV1's film grain."""

import av
import numpy as np
import pytest

from support.broadcast import as_frame, source_frames
from support.video import LOSSLESS, footage, luma, read_clip, true_psnr, write_clip
from vqstream.streams import compare


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [("a.mkv", "mjpeg", "yuvj420p"), ("a.mov", "png", "rgb24"), ("a.mp4", "libx264", "yuv420p")],
)
@pytest.mark.parametrize("count", [5, 70])
def test_a_cover_picture_in_the_first_track_is_passed_over(tmp_path, name, codec, layout, count):
    frames = footage(count=70, size=(96, 64))[:count]
    with av.open(str(tmp_path / name), "w") as container:
        cover = container.add_stream(codec, 25, width=128, height=128, pix_fmt=layout)
        video = container.add_stream("libx264", 25, options={"qp": "0", "preset": "ultrafast"}, width=96, height=64)
        container.mux(cover.encode(as_frame(frames[0])) + cover.encode())
        for frame in (*map(as_frame, frames), None):
            container.mux(video.encode(frame))
    assert np.array_equal([each.picture.luma for each in source_frames(tmp_path / name)], list(map(luma, frames)))


def test_film_grain_is_noted_and_can_be_left_out(tmp_path):
    frames = footage(count=10)
    source = write_clip(tmp_path / "a.mp4", frames, **LOSSLESS)
    coding = {"codec": "libsvtav1", "preset": 12, "crf": 20}
    grainy = write_clip(tmp_path / "b.mkv", frames, **coding, **{"svtav1-params": "film-grain=30:lp=1"})
    with av.open(str(grainy)) as container:
        container.streams.video[0].codec_context.options = {"export_side_data": "film_grain"}
        clean = [frame.to_ndarray() for frame in container.decode(video=0)]
    truths = true_psnr(frames, read_clip(grainy)), true_psnr(frames, clean)
    assert truths[0] < truths[1] - 2
    for settings, truth, words in zip(({}, {"film_grain": "off"}), truths, ("is synth", "is not synth"), strict=True):
        summary = compare(source, grainy, settings=settings)
        assert summary.scores["j240"].value == pytest.approx(truth, abs=0.5)
        assert f"film grain {words}" in str(summary.notes)
    plain = write_clip(tmp_path / "c.mkv", frames[:3], **coding, **{"svtav1-params": "lp=1"})
    assert source_frames(plain)[-1].notes == ()
