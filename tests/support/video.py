"""Clips for tests. A frame here is PyAV's yuv420p array: the luma rows, then half as many rows of chroma."""

from fractions import Fraction
from functools import cache
from itertools import islice

import av
import numpy as np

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


class FfmpegPsnr:
    """FFmpeg's `psnr` filter, on one thread."""

    def __init__(self, template):
        self._graph = graph = av.filter.Graph()
        graph.threads = 1
        shape = {"width": template.width, "height": template.height, "format": template.format}
        self._inputs = [graph.add_buffer(**shape, time_base=Fraction(1, 25)) for _ in range(2)]
        psnr, self._sink = graph.add("psnr"), graph.add("buffersink")
        for pad, source in enumerate(self._inputs):
            source.link_to(psnr, 0, pad)
        psnr.link_to(self._sink)
        graph.configure()
        self._pts = 0

    def luma_mse(self, reference, processed):
        for source, frame in zip(self._inputs, (processed, reference), strict=True):
            frame.pts, frame.time_base = self._pts, Fraction(1, 25)
            source.push(frame)
        self._pts += 1
        return float(self._sink.pull().metadata["lavfi.psnr.mse.y"])
