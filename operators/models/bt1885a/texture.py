"""Model A's measures of a whole picture: high frequencies, for blur, and the pattern of blocking (clause 2.4)."""

from math import log

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, kernel
from ...kernels.picture_cache import cached_per_picture
from ...kernels.simd import distance, load, prefetch, store

_HIGH = 1 / 8
"""Cycles a pixel, along either axis. Our choice: figure 22 gives no number that we could read."""
_LEAST_NHFE, _NHFE_STEP = 1e-4, 1.0374
"""Our choice of a byte's 255 codes. They reach 1.12, and white noise has 1."""
_PERIOD = 8
_FLAT_STEP = 0.01
"""Added to both terms of the ratio, so that a flat picture has 1."""


@cached_per_picture
def nhfe(picture: Picture, area: tuple[slice, slice]) -> float:
    """The mean power of the high frequencies, over the variance. It is 0 for a flat picture.

    Only the low frequencies are transformed in full: by Parseval's theorem the high ones hold the rest.
    """
    from scipy import fft  # slow to import

    luma = picture.luma[area]
    height, width = (fft.prev_fast_len(side, real=True) for side in luma.shape)
    top, left = (luma.shape[0] - height) // 2, (luma.shape[1] - width) // 2
    samples = np.empty((height, width), np.float32)
    variance = _centre(*flatten(luma[top:, left:]), samples)
    if not variance:
        return 0
    low_rows, low_columns = np.abs(fft.fftfreq(height)) < _HIGH, int(np.ceil(width * _HIGH))
    low = fft.fft(fft.rfft(samples)[:, :low_columns], axis=0)[low_rows]
    power = (low.real**2 + low.imag**2).sum(axis=0, dtype=np.float64)
    share = (2 * power.sum() - power[0]) / (samples.size**2 * variance)
    return float(max(1 - share, _LEAST_NHFE) / (1 - len(low) * (2 * low_columns - 1) / samples.size))


def nhfe_code(value: float) -> int:
    return min(1 + round(log(max(value, _LEAST_NHFE) / _LEAST_NHFE, _NHFE_STEP)), 255)


def nhfe_value(code: int) -> float:
    return _LEAST_NHFE * _NHFE_STEP ** (code - 1)


@cached_per_picture
def blocking(picture: Picture) -> float:
    """Mean steps between columns, grouped by column modulo 8: the largest group's over the next one's."""
    height, width = picture.luma.shape
    steps = np.zeros(width - 1, np.uint32)
    _sum_steps(*flatten(picture.luma), height, steps)
    group = np.arange(width - 1) % _PERIOD
    means = np.bincount(group, steps) / (np.bincount(group) * (height << picture.bit_depth - 8))
    second, largest = np.sort(means)[-2:] + _FLAT_STEP
    return float(largest / second)


@kernel
def _centre(samples: Plane, stride: int, out: NDArray[np.float32]) -> float:
    """Write the samples less their mean, and return their variance."""
    height, width = out.shape
    total = squares = 0
    for y in range(height):
        line = samples[y * stride :]
        for x in range(width):
            value = int(np.int64(line[x]) - np.int64(samples[0]))  # so that a flat picture has exactly none
            total += value
            squares += value * value
    mean = np.float32(samples[0] + total / out.size)
    for y in range(height):
        line, centred = samples[y * stride :], out[y]
        for x in range(width):
            centred[x] = np.float32(line[x]) - mean
    return squares / out.size - (total / out.size) ** 2


@kernel
def _sum_steps(samples: Plane, stride: int, height: int, out: NDArray[np.uint32]) -> None:
    for y in range(height):
        line, whole = samples[y * stride :], len(out) - len(out) % 32
        for x in range(0, whole, 32):
            prefetch(line, stride + x)
            store(out, x, load(out, x, 32) + distance(load(line, x, 32), load(line, x + 1, 32)))
        for x in range(whole, len(out)):
            out[x] += max(line[x], line[x + 1]) - min(line[x], line[x + 1])
