"""The share of dark pixels in a picture, and its blockiness."""

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, kernel

_DARK_LEVEL = 16 + 0.1 * 219
"""A tenth of the way from black to white, as in FFmpeg's `blackdetect`."""
_PERIOD = 8
_FLOOR_LEVELS = 0.5
"""Added to both sides of the ratio, so that steps too small to see do not count in a flat picture."""


def darkness_and_blockiness(picture: Picture) -> tuple[float, float | None]:
    """Blockiness is the step across the grid's lines, over that elsewhere. None with under three blocks a side."""
    height, width = picture.luma.shape
    level = 1 << picture.bit_depth - 8
    down, across = np.zeros(height - 1, np.uint32), np.zeros(width - 1, np.uint32)
    limit = picture.luma.dtype.type(_DARK_LEVEL * level)
    dark = _sum_steps(*flatten(picture.luma), limit, down, across)
    if min(height, width) <= 3 * _PERIOD:
        return dark / picture.luma.size, None
    ratio = (_grid_ratio(down / (width * level)) + _grid_ratio(across / (height * level))) / 2
    return dark / picture.luma.size, ratio


def _grid_ratio(steps: NDArray[np.float64]) -> float:
    """The grid may lie at any phase. Medians, so that the edge of a bar or a caption is not taken for one."""
    lines = np.sort(steps[: len(steps) // _PERIOD * _PERIOD].reshape(-1, _PERIOD), axis=0)
    phases = np.sort(lines[len(lines) // 2]) + _FLOOR_LEVELS
    return float(phases[-1] / phases[_PERIOD // 2])


@kernel
def _sum_steps(
    samples: Plane, stride: int, limit: np.unsignedinteger, down: NDArray[np.uint32], across: NDArray[np.uint32]
) -> int:
    """Sum the absolute steps below each row and right of each column. Returns the count of samples up to `limit`."""
    width, dark = len(across) + 1, 0
    for y in range(len(down) + 1):
        line, right = samples[y * stride :], samples[y * stride + 1 :]
        for x in range(width - 1):
            across[x] += max(line[x], right[x]) - min(line[x], right[x])
        below, count, total = samples[min(y + 1, len(down)) * stride :], np.uint32(0), np.uint32(0)
        for x in range(width):
            count = np.uint32(count + np.uint32(line[x] <= limit))
            total = np.uint32(total + np.uint32(max(line[x], below[x]) - min(line[x], below[x])))
        dark += int(count)
        if y < len(down):
            down[y] = total
    return dark
