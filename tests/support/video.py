"""Clips for tests. A frame here is PyAV's yuv420p array: the luma rows, then half as many rows of chroma."""

from fractions import Fraction
from functools import cache
from itertools import islice

import av
import numpy as np

from .pair_filter import PairFilter
from .shared import natural

LOSSLESS = {"codec": "libx264", "qp": 0, "preset": "ultrafast"}


@cache
def footage(name="juggle_720p24.mp4", count=100, size=(320, 180), start=0):
    """Frames of a natural clip, scaled. Do not change them in place."""
    with av.open(str(natural(name))) as container:
        frames = islice(container.decode(video=0), start, start + count)
        return tuple(frame.reformat(*size, "yuv420p", interpolation="AREA").to_ndarray() for frame in frames)


def flat(level, size=(320, 180)):
    width, height = size
    return np.vstack([np.full((height, width), level, np.uint8), np.full((height // 2, width), 128, np.uint8)])


def luma(frame):
    return frame[: len(frame) * 2 // 3]


def write_clip(path, frames, rate=25, timecode=None, codec="libx264", **options):
    """Encode arrays or `av.VideoFrame`s. The keywords are the encoder's options. Returns the path."""
    with av.open(str(path), "w") as container:
        if timecode:
            container.metadata["timecode"] = timecode
        stream = container.add_stream(codec, rate=Fraction(rate), options={k: str(v) for k, v in options.items()})
        for index, item in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(item, format="yuv420p") if isinstance(item, np.ndarray) else item
            if index == 0:
                stream.width, stream.height, stream.pix_fmt = frame.width, frame.height, frame.format.name
            frame.pts, frame.time_base, frame.pict_type = index, 1 / Fraction(rate), av.video.frame.PictureType.NONE
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def read_clip(path):
    with av.open(str(path)) as container:
        return [frame.to_ndarray() for frame in container.decode(video=0)]


def true_psnr(reference, processed):
    """Of luma, pooled as mean MSE."""
    pairs = zip(reference, processed, strict=True)
    return 10 * np.log10(255**2 / np.mean([np.mean((luma(a).astype(float) - luma(b)) ** 2) for a, b in pairs]))


class FfmpegPsnr(PairFilter):
    def __init__(self, template):
        super().__init__("psnr", template)

    def luma_mse(self, reference, processed):
        return float(self.measure(reference, processed)["lavfi.psnr.mse.y"])
