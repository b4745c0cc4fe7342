"""Copies in another geometry or other colours, made by FFmpeg's filters or from the standards' formulas."""

import av
import numpy as np

from .broadcast import filtered
from .video import luma

LUMA_WEIGHTS = {"bt709": (0.2126, 0.7152, 0.0722), "smpte170m": (0.299, 0.587, 0.114)}
SDR = {"colorspace": "bt709", "color_primaries": "bt709", "color_trc": "bt709"}


def through(frames, steps):
    """`steps` are filters, with commas between. `SCALE=W:H` is FFmpeg's most exact bicubic scaling."""
    steps = [f"scale={step[6:]}:flags=bicubic+accurate_rnd" if "SCALE=" in step else step for step in steps.split(",")]
    return [frame.to_ndarray() for frame in filtered(frames, *steps, "format=yuv420p")]


def tinted(frames):
    """R'G'B' arrays that go from orange to green across the picture."""
    tint = np.linspace((1, 0.5, 0.2), (0.3, 1, 0.5), frames[0].shape[1])
    return [((40 + 0.8 * luma(frame)[..., None]) * tint).astype(np.uint8) for frame in frames]


def in_matrix(pictures, matrix):
    """R'G'B' arrays as frames of 4:4:4."""
    red, _, blue = weights = LUMA_WEIGHTS[matrix]
    frames = []
    for rgb in pictures:
        y = rgb / 255 @ weights
        cb, cr = (rgb[..., 2] / 255 - y) / (1 - blue), (rgb[..., 0] / 255 - y) / (1 - red)
        samples = np.rint([16 + 219 * y, 128 + 112 * cb, 128 + 112 * cr]).astype(np.uint8)
        frames.append(av.VideoFrame.from_ndarray(samples, format="yuv444p"))
    return frames


def in_pq(frames, white_nits=100):
    """SDR luma through BT.1886 and SMPTE ST 2084."""
    power = (((np.arange(256) - 16) / 219).clip(0, 1) ** 2.4 * white_nits / 10_000) ** 0.1593017578125
    table = np.rint(16 + 219 * ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375).astype(np.uint8)
    return [np.vstack([table[luma(frame)], frame[len(luma(frame)) :]]) for frame in frames]
