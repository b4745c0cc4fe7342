"""What model B measures in each block of a picture (Annex B, clauses 4.1, 4.2.2 and 4.2.5).

Each kernel sums down the columns of a row of blocks, which vectorises, and only then across.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels import flatten, inlined, kernel
from ..bt1885 import chroma_steps

SIDE = 16
MAX_ACTIVITY = 127
_CODING_SIDE = 8
_SKIN = ((48, 224), (104, 125), (135, 171))  # Y, Cb and Cr, with both ends included

Blocks = NDArray[np.int32]


def grid_shape(width: int, height: int) -> tuple[int, int]:
    """Rows and columns of the blocks that count: a rim is left out, which is two blocks deep at the bottom."""
    return len(range(SIDE, height - 2 * SIDE, SIDE)), len(range(SIDE, width - SIDE, SIDE))


def activity(picture: Picture) -> Blocks:
    """The mean absolute deviation from the block's mean. Both means are rounded down to 8-bit levels."""
    out = _empty_grid(picture)
    # Sixteen-bit sums are twice as fast, and hold a column of 8-bit samples.
    columns = np.empty(out.shape[1] * SIDE, f"u{2 * picture.luma.itemsize}")
    _activity(*flatten(picture.luma[SIDE:, SIDE:]), picture.bit_depth - 8, columns, out)
    return out


def motion(picture: Picture, previous: Picture) -> Blocks:
    """MAD: the mean absolute change of luma, rounded down."""
    out = _empty_grid(picture)
    _motion(*flatten(picture.luma[SIDE:, SIDE:]), *flatten(previous.luma[SIDE:, SIDE:]), picture.bit_depth - 8, out)
    return out


def skin(picture: Picture) -> Blocks:
    """How many pixels of the block and its eight neighbours have the colour of skin."""
    counts = np.pad(np.zeros_like(_empty_grid(picture)), 1)
    if picture.chroma:
        cb, cr = picture.chroma
        down, across = chroma_steps(picture)
        limits = (np.array(_SKIN) << picture.bit_depth - 8).astype(picture.luma.dtype)
        # A word for each chroma sample, with a byte for each luma sample beside it: one store marks them all.
        words = np.empty(cb.shape[1], f"u{across}")
        width = picture.luma.shape[1]
        _count_skin(*flatten(picture.luma), *flatten(cb), *flatten(cr), width, down, limits, words, counts)
    return around(counts)


def around(blocks: Blocks) -> Blocks:
    """The sum of each 3x3 neighbourhood, in the last two axes."""
    down: Blocks = blocks[..., :-2, :] + blocks[..., 1:-1, :] + blocks[..., 2:, :]
    return down[..., :-2] + down[..., 1:-1] + down[..., 2:]


def blockiness(picture: Picture) -> float:
    """The mean of BL: the step between two 8x8 blocks side by side, over their mean activity plus 1."""
    height, width = picture.luma.shape
    steps, deviations = np.empty((2, height // _CODING_SIDE, width // _CODING_SIDE), np.float32)
    _coding_blocks(*flatten(picture.luma), steps, deviations)
    activities = deviations / _CODING_SIDE**4
    level = 1 << picture.bit_depth - 8
    ratios = steps[:, :-1] / _CODING_SIDE / ((activities[:, :-1] + activities[:, 1:]) / 2 + level)
    return float(ratios.sum() / steps.size)  # the rightmost blocks count as 0


def _empty_grid(picture: Picture) -> Blocks:
    return np.empty(grid_shape(*picture.luma.shape[::-1]), np.int32)


@inlined
def _sum_across(columns: NDArray[Any], side: int, out: NDArray[Any]) -> None:
    for block in range(len(out)):
        total = 0
        for x in range(side):
            total += columns[np.uint64(block * side + x)]
        out[block] = total


@kernel
def _activity(samples: Plane, stride: int, extra_bits: int, columns: Plane, out: Blocks) -> None:
    width = len(columns)
    means = np.empty(width, samples.dtype)
    for row in range(len(out)):
        strip, blocks = samples[row * SIDE * stride :], out[row]
        columns[:] = 0
        for y in range(SIDE):
            line = strip[y * stride :]
            for x in range(width):
                columns[x] += line[x]
        _sum_across(columns, SIDE, blocks)
        for block in range(len(blocks)):
            mean = blocks[block] >> 8 + extra_bits << extra_bits
            for x in range(SIDE):
                means[np.uint64(block * SIDE + x)] = mean
        columns[:] = 0
        for y in range(SIDE):
            line = strip[y * stride :]
            for x in range(width):
                columns[x] += max(line[x], means[x]) - min(line[x], means[x])
        _sum_across(columns, SIDE, blocks)
        for block in range(len(blocks)):
            blocks[block] = min(blocks[block] >> 8 + extra_bits, MAX_ACTIVITY)


@kernel
def _motion(samples: Plane, stride: int, earlier: Plane, earlier_stride: int, extra_bits: int, out: Blocks) -> None:
    width = out.shape[1] * SIDE
    columns = np.empty(width, np.int32)
    for row in range(len(out)):
        columns[:] = 0
        for y in range(row * SIDE, (row + 1) * SIDE):
            now, before = samples[y * stride :], earlier[y * earlier_stride :]
            for x in range(width):
                columns[x] += max(now[x], before[x]) - min(now[x], before[x])
        _sum_across(columns, SIDE, out[row])
        for block in range(out.shape[1]):
            out[row, block] >>= 8 + extra_bits


@kernel
def _count_skin(
    luma: Plane,
    luma_stride: int,
    cb: Plane,
    cb_stride: int,
    cr: Plane,
    cr_stride: int,
    width: int,
    down: int,
    limits: Plane,
    words: Plane,
    out: Blocks,
) -> None:
    (y_low, y_high), (cb_low, cb_high), (cr_low, cr_high) = limits
    marks = words.view(np.uint8)
    columns = np.empty(out.shape[1] * SIDE, np.uint8)
    for row in range(len(out)):
        columns[:] = 0
        for y in range(row * SIDE, (row + 1) * SIDE):
            if y % down == 0:
                blue, red = cb[y // down * cb_stride :], cr[y // down * cr_stride :]
                for x in range(len(words)):
                    within = (cb_low <= blue[x]) & (blue[x] <= cb_high) & (cr_low <= red[x]) & (red[x] <= cr_high)
                    words[x] = 0x01010101 * within
            line = luma[y * luma_stride :]
            for x in range(min(width, len(columns))):
                columns[x] += marks[x] & (y_low <= line[x]) & (line[x] <= y_high)
        _sum_across(columns, SIDE, out[row])


@kernel
def _coding_blocks(samples: Plane, stride: int, steps: NDArray[np.float32], deviations: NDArray[np.float32]) -> None:
    """For each 8x8 block: the sum of the steps over its right border, and 64 times that of its deviations."""
    side = _CODING_SIDE
    rows, blocks = steps.shape
    width = blocks * side
    columns, changes, sums = np.empty(width, np.int32), np.zeros(width, np.int32), np.empty(width, np.int32)
    for row in range(rows):
        strip = samples[row * side * stride :]
        for x in range(width):
            column = 0
            for y in range(side):
                column += strip[np.uint64(y * stride + x)]
            columns[x] = column
        for x in range(width - 1):
            change = 0
            for y in range(side):
                left, right = strip[np.uint64(y * stride + x)], strip[np.uint64(y * stride + x + 1)]
                change += max(left, right) - min(left, right)
            changes[x] = change
        for block in range(blocks):
            steps[row, block] = changes[block * side + side - 1]
            total = 0
            for x in range(side):
                total += columns[block * side + x]
            for x in range(side):
                sums[block * side + x] = total
        for x in range(width):
            deviation = np.int64(0)
            for y in range(side):
                deviation += abs(np.int32(side * side * np.int32(strip[np.uint64(y * stride + x)]) - sums[x]))
            columns[x] = deviation
        _sum_across(columns, side, deviations[row])
