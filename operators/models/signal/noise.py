"""Three estimates of the standard deviation of noise, in 8-bit levels (Popovych 2017, section 2.4.7).

The text names each method's steps, but no constants. Our values make each estimate right for white Gaussian noise.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture

Samples = NDArray[np.float32]

SIDE = 8
_MAX_BLOCKS = 2048
_BAR_LEVEL = 18
"""A block with nothing brighter is taken for a black bar, whose lack of noise says nothing about the picture."""
_NORMAL_MEDIAN = 0.6745
"""Of the absolute value of a standard normal variable."""
_FLATTEST_SHARE = 0.3
_FLATTEST_MEAN = 0.8938
"""Of that share of the deviations of 64 standard normal values each, from the chi distribution."""
_BINS_TO_MEDIAN, _BINS = 16, 128
_SMOOTHING = np.exp(-0.5 * (np.arange(-12, 13) / 4) ** 2)


class Noise(NamedTuple):
    haar: float
    blocks: float
    gradients: float


def estimate(picture: Picture, earlier: Picture | None) -> Noise | None:
    """None where the picture is smaller than a block."""
    blocks = _sample(picture)
    if not blocks.size:
        return None
    lit = blocks.max(axis=(0, 1)) > _BAR_LEVEL
    if not lit.any():
        lit[:] = True
    blocks = blocks.compress(lit, axis=2)
    upper_left, upper_right = blocks[::2, ::2], blocks[::2, 1::2]
    lower_left, lower_right = blocks[1::2, ::2], blocks[1::2, 1::2]
    falling, rising = upper_left - lower_right, upper_right - lower_left
    # Haar's horizontal and vertical details are these two diagonals turned by 45 degrees, so the lengths agree.
    fits = [_rayleigh_fit(falling, rising)]
    if earlier:
        change = blocks[::2] - _sample(earlier)[::2].compress(lit, axis=2)
        fits.append(_rayleigh_fit(change[:, ::2], change[:, 1::2]))
    misfit, peak = min(fits)
    diagonal = abs(upper_left + lower_right - upper_right - lower_left) / np.float32(2)
    return Noise(
        haar=_grouped_median(diagonal, step=0.5) / _NORMAL_MEDIAN,
        blocks=_flattest(blocks) / _FLATTEST_MEAN,
        gradients=peak * (1 - misfit),
    )


def _sample(picture: Picture) -> Samples:
    """An even spread of blocks, by row, column and block. With blocks last, every sum over one is a quick one."""
    rows, columns = (side // SIDE for side in picture.luma.shape)
    step = max(1, ceil(sqrt(rows * columns / _MAX_BLOCKS)))
    grid = picture.luma[: rows * SIDE, : columns * SIDE].reshape(rows, SIDE, columns, SIDE)[::step, :, ::step]
    blocks = grid.transpose(1, 3, 0, 2).astype(np.float32, order="C").reshape(SIDE, SIDE, -1)
    return blocks / np.float32(1 << picture.bit_depth - 8)


def _grouped_median(values: Samples, step: float) -> float:
    """Each value is spread over its step. A plain median of 8-bit details moves by 0.74 levels at a time."""
    counts = np.bincount((values.ravel() / step + 0.5).astype(np.intp))
    # The first group is half as wide, and a picture without noise lies at its foot.
    if counts[0] == values.size:
        return 0
    ends = (np.arange(len(counts)) + 0.5) * step
    return float(np.interp(values.size / 2, [0, *counts.cumsum()], [0, *ends]))


def _flattest(blocks: Samples) -> float:
    deviations = np.sort(blocks.reshape(SIDE * SIDE, -1).std(axis=0, ddof=1))
    return float(deviations[: ceil(_FLATTEST_SHARE * len(deviations))].mean())


def _rayleigh_fit(first: Samples, second: Samples) -> tuple[float, float]:
    """How far the lengths of gradients are from a Rayleigh distribution, by Kolmogorov-Smirnov, and their peak.

    Each component is a difference of two pixels. Noise alone gives that distribution, and a peak at its deviation.
    """
    lengths = np.sort(np.sqrt((first * first + second * second) / 2), axis=None)
    width = float(lengths[len(lengths) // 2]) / _BINS_TO_MEDIAN
    if not width:
        return 1, 0
    ends = np.arange(1, _BINS + 1, dtype=np.float32) * width
    below = lengths.searchsorted(ends) / len(lengths)
    peak = (int(np.convolve(np.diff(below, prepend=0), _SMOOTHING, "same").argmax()) + 0.5) * width
    return float(abs(below - (1 - np.exp(-0.5 * (ends / peak) ** 2))).max()), peak
