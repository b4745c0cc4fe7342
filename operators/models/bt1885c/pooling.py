"""Model C's pooling over space and time. Series of blocks have the axes (..., second, row, column)."""

import numpy as np

from ..bt1885 import neighbourhoods
from .quantisers import Floats

MACROBLOCK = 18
"""Blocks in an overlapped macroblock (OMB): 3 x 3 x 2 s."""


def macroblocks(blocks: Floats, combine: np.ufunc) -> Floats:
    """Combine the blocks of every OMB. The last two axes of the result are the step in time, and the position."""
    whole = neighbourhoods(combine(blocks[..., :-1, :, :], blocks[..., 1:, :, :]), combine)
    return whole.reshape(*whole.shape[:-2], -1)


def running_minkowski(steps: Floats, power: float, root: float) -> Floats:
    """At each step, (mean of v ^ power) ^ (1 / root) over all positions so far. A single value stays as it is."""
    means = np.cumsum(np.mean(steps**power, axis=-1), axis=-1) / np.arange(1, steps.shape[-2] + 1)
    pooled: Floats = means ** (1 / root)
    if steps.shape[-1] == 1:
        pooled[..., 0] = steps[..., 0, 0]
    return pooled


def running_percentile(steps: Floats, level: float) -> Floats:
    so_far = (steps[..., : step + 1, :].reshape(*steps.shape[:-2], -1) for step in range(steps.shape[-2]))
    return np.stack([between(values, level, level) for values in so_far], axis=-1)


def between(values: Floats, low: float, high: float) -> Floats:
    """Along the last axis, the mean of the values from one percentile to another. Percentiles are not interpolated."""
    first, last = (int((values.shape[-1] - 1) * level + 0.5) for level in (low, high))
    mean: Floats = np.sort(values, axis=-1)[..., first : last + 1].mean(axis=-1)
    return mean


def clip(values: Floats, floor: float) -> Floats:
    """What is left above the least that a viewer notices."""
    return np.maximum(values - floor, 0)


def crush(values: Floats, knee: float, room: float) -> Floats:
    """Compress what lies above `knee`, so that it never passes `knee + room`."""
    return np.where(values > knee, (knee + room) * values / (room + values), values)
