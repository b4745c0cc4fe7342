"""The demo's source pictures: the start of the user's file, or a synthetic programme."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from threading import Event

import av
import numpy as np

from ..video.source import Source

MAX_SECONDS = 30
_SYNTHETIC_SECONDS = 10
_WIDTH, _HEIGHT, _RATE = 640, 360, 25
_MPEG2_RATES = [Fraction(rate) for rate in ("24000/1001", 24, 25, "30000/1001", 30, 50, "60000/1001", 60)]

Programme = tuple[Fraction, Iterator[av.VideoFrame]]


def synthetic() -> Programme:
    """A pan over a textured landscape, with a ball that bounces across it."""

    def frames() -> Iterator[av.VideoFrame]:
        landscape = _landscape(2 * _WIDTH)
        rows, columns = np.indices((_HEIGHT, _WIDTH))
        for index in range(_SYNTHETIC_SECONDS * _RATE):
            rgb = landscape[:, 2 * index : 2 * index + _WIDTH].copy()
            x, y = 60 + 2 * index, _HEIGHT - 50 - 220 * abs(np.sin(index / 16))
            rgb[(columns - x) ** 2 + (rows - y) ** 2 < 36**2] = (230, 90, 40)
            yield av.VideoFrame.from_ndarray(rgb, format="rgb24").reformat(format="yuv420p")

    return Fraction(_RATE), frames()


def from_source(source: Source) -> Programme:
    """The start of a file, as 8-bit 4:2:0 of even size at a rate that MPEG-2 has."""

    def frames() -> Iterator[av.VideoFrame]:
        height, width = source.raster.height & ~1, source.raster.width & ~1
        pictures = (frame.picture for frame in source.frames(None, Event()) if frame)
        for picture in islice(pictures, source.raster.timebase.frames(MAX_SECONDS)):
            planes = [picture.luma[:height, :width] >> picture.bit_depth - 8]
            for plane in picture.chroma or 2 * [np.full((1, 1), 128 << picture.bit_depth - 8)]:
                rows = np.arange(height // 2) * 2 * plane.shape[0] // picture.luma.shape[0]
                columns = np.arange(width // 2) * 2 * plane.shape[1] // picture.luma.shape[1]
                planes.append(plane[np.ix_(rows, columns)] >> picture.bit_depth - 8)
            samples = np.concatenate([plane.astype(np.uint8).ravel() for plane in planes])
            yield av.VideoFrame.from_ndarray(samples.reshape(-1, width), format="yuv420p")

    return min(_MPEG2_RATES, key=lambda rate: abs(rate - source.raster.timebase.rate)), frames()


def _landscape(width: int) -> np.ndarray:
    """Noise whose amplitude falls with frequency, as that of natural pictures does."""
    frequency = np.hypot(np.fft.fftfreq(_HEIGHT)[:, None], np.fft.rfftfreq(width))
    noise = np.fft.rfft2(np.random.default_rng(240).standard_normal((3, _HEIGHT, width)))
    light, *tints = (layer / layer.std() for layer in np.fft.irfft2(noise / (frequency + 0.004) ** 1.4))
    rgb = np.stack([100 + 8 * tints[0], np.full_like(light, 130), 110 + 8 * tints[1]], axis=-1) + 35 * light[..., None]
    pixels: np.ndarray = rgb.clip(0, 255).astype(np.uint8)
    return pixels
