"""Model A's edge pixels: how the source picks them, and how both ends read them (Annex A, clauses 2.1 and 2.2).

The standard names no operator, threshold or filter taps. Those here are our choices.
"""

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, inlined, kernel
from ...kernels.simd import Vector, capped, distance, load, prefetch, store, widened

_THRESHOLDS = range(200, -1, -20)
"""Of |horizontal| + |vertical| 3x3 Sobel gradients. The last admits every pixel of a blank picture."""
_POOL_FACTOR = 10
_LANES = 16
_RUN = 64
"""Pixels counted together, so that the nth of the pool is found without reading most of them again."""

SD_TAPS, HD_TAPS = np.array([1, 4, 6, 4, 1], np.int32), np.array([1, 6, 15, 20, 15, 6, 1], np.int32)
"""The low-pass filter along a row. Down a column it is always 1 2 1."""


def select(picture: Picture, area: tuple[slice, slice], count: int, seed: int) -> NDArray[np.int64]:
    """Raster positions in `area`, drawn without repeats from above the highest threshold that leaves enough."""
    rows, columns = area
    height, width = picture.luma[area].shape
    strengths = np.zeros((-(-height * width // _RUN), _RUN), np.uint8)
    surround = picture.luma[rows.start - 1 :, columns.start - 1 :]
    _strengths(*flatten(surround), height, width, picture.bit_depth - 8, strengths.ravel())
    random = np.random.default_rng(seed)
    totals = np.empty(len(strengths), np.int64)
    for threshold in _THRESHOLDS[:-1]:
        _count(strengths.ravel(), np.uint8(threshold), totals)
        if totals[-1] >= _POOL_FACTOR * count:
            ranks = np.sort(random.choice(totals[-1], count, replace=False))
            runs = np.searchsorted(totals, ranks, "right")
            passed = np.cumsum(strengths[runs] >= threshold, axis=1)
            within = ranks - totals[runs] + passed[:, -1]
            positions: NDArray[np.int64] = runs * _RUN + np.argmax(passed > within[:, None], axis=1)
            return positions
    return np.sort(random.choice(height * width, count, replace=False))


def smoothed(
    picture: Picture, rows: NDArray[np.int64], columns: NDArray[np.int64], taps: NDArray[np.int32], reach: int
) -> NDArray[np.uint8]:
    """Low-passed luma in 8-bit levels, at every shift of up to `reach`: by pixel, shift down and shift right."""
    out = np.empty((len(rows), 2 * reach + 1, 2 * reach + 1), np.uint8)
    # The taps sum to a power of two, and those down a column to 4.
    bits = len(taps) + 1 + picture.bit_depth - 8
    _smooth(*flatten(picture.luma), rows, columns, taps, bits, out)
    return out


@kernel
def _strengths(samples: Plane, stride: int, height: int, width: int, extra_bits: int, out: NDArray[np.uint8]) -> None:
    """On the 8-bit scale, and capped at 255. `samples` begins one row above the area, and one column to its left."""
    for y in range(height):
        for step in range(0, width, _LANES):
            x = min(step, width - _LANES)  # the last may overlap
            at = y * stride + x
            prefetch(samples, at + 3 * stride)
            above_left, left, below_left = _column(samples, at, stride)
            above, _, below = _column(samples, at + 1, stride)
            above_right, right, below_right = _column(samples, at + 2, stride)
            across = distance(above_right + (right << 1) + below_right, above_left + (left << 1) + below_left)
            down = distance(below_left + (below << 1) + below_right, above_left + (above << 1) + above_right)
            store(out, y * width + x, capped(across + down >> extra_bits, 255))


@inlined
def _column(samples: Plane, at: int, stride: int) -> tuple[Vector, Vector, Vector]:
    above, level = load(samples, at, _LANES), load(samples, at + stride, _LANES)
    return widened(above), widened(level), widened(load(samples, at + 2 * stride, _LANES))


@kernel
def _count(strengths: NDArray[np.uint8], threshold: np.uint8, out: NDArray[np.int64]) -> None:
    """How many reach the threshold, up to the end of each run."""
    total = 0
    for run in range(len(out)):
        passed = np.uint8(0)
        for at in range(_RUN):
            passed = np.uint8(passed + (strengths[np.uint64(run * _RUN + at)] >= threshold))
        total += int(np.int64(passed))
        out[run] = total


@kernel
def _smooth(
    samples: Plane,
    stride: int,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    taps: NDArray[np.int32],
    bits: int,
    out: NDArray[np.uint8],
) -> None:
    pixels, side, _ = out.shape
    sums = np.empty(side + len(taps) - 1, np.int64)
    for pixel in range(pixels):
        for down in range(side):
            start = (rows[pixel] + down - side // 2) * stride + columns[pixel] - len(sums) // 2
            above, level, below = samples[start - stride :], samples[start:], samples[start + stride :]
            for x in range(len(sums)):
                sums[x] = np.int64(above[x]) + 2 * np.int64(level[x]) + np.int64(below[x])
            for right in range(side):
                total = 1 << bits - 1
                for x in range(len(taps)):
                    total += taps[x] * sums[right + x]
                out[pixel, down, right] = min(total >> bits, 255)
