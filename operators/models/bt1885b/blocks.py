"""Model B's block features: activity, motion, skin colour and blockiness (Annex B, clauses 4.1, 4.2.2 and 4.2.5)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, inlined, kernel
from ...kernels.simd import converted, distance, grouped, load, prefetch, repeated, store, total, widened, zeros
from ..bt1885 import chroma_steps, neighbourhoods

SIDE = 16
MAX_ACTIVITY = 127
_CODING_SIDE = 8
_PAIR = 2 * _CODING_SIDE
_SKIN = ((48, 224), (104, 125), (135, 171))  # Y, Cb and Cr, with both ends included

Blocks = NDArray[np.int32]


def grid_shape(width: int, height: int) -> tuple[int, int]:
    """Rows and columns of the blocks that count: a rim is left out, which is two blocks deep at the bottom."""
    return len(range(SIDE, height - 2 * SIDE, SIDE)), len(range(SIDE, width - SIDE, SIDE))


def activity(picture: Picture) -> Blocks:
    """The mean absolute deviation from the block's mean. Both means are rounded down to 8-bit levels."""
    out = _empty_grid(picture)
    _activity(*flatten(picture.luma[SIDE:, SIDE:]), picture.bit_depth - 8, out)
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
    return neighbourhoods(counts)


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
def _fetch_below(samples: Plane, stride: int, row: int, column: int, height: int, width: int) -> None:
    """A block's share of the next row of blocks, in the order of memory."""
    for at in range(0, height * width, 32):
        prefetch(samples, (row + 1) * height * stride + column * height * width + at)


@inlined
def _sum_across(columns: NDArray[Any], out: NDArray[Any]) -> None:
    for block in range(len(out)):
        out[block] = total(widened(load(columns, block * SIDE, SIDE)))


@kernel
def _activity(samples: Plane, stride: int, extra_bits: int, out: Blocks) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            start = (row * stride + column) * SIDE
            _fetch_below(samples, stride, row, column, SIDE, SIDE)
            sums = widened(load(samples, start, SIDE))
            for y in range(1, SIDE):
                sums += load(samples, start + y * stride, SIDE)
            mean = total(sums) >> 8 + extra_bits << extra_bits
            sums = widened(distance(load(samples, start, SIDE), mean))
            for y in range(1, SIDE):
                sums += distance(load(samples, start + y * stride, SIDE), mean)
            out[row, column] = min(total(sums) >> 8 + extra_bits, MAX_ACTIVITY)


@kernel
def _motion(samples: Plane, stride: int, earlier: Plane, earlier_stride: int, extra_bits: int, out: Blocks) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            now, before = (row * stride + column) * SIDE, (row * earlier_stride + column) * SIDE
            _fetch_below(samples, stride, row, column, SIDE, SIDE)
            _fetch_below(earlier, earlier_stride, row, column, SIDE, SIDE)
            sums = widened(distance(load(samples, now, SIDE), load(earlier, before, SIDE)))
            for y in range(1, SIDE):
                sums += distance(
                    load(samples, now + y * stride, SIDE), load(earlier, before + y * earlier_stride, SIDE)
                )
            out[row, column] = total(sums) >> 8 + extra_bits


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
        _sum_across(columns, out[row])


@kernel
def _coding_blocks(samples: Plane, stride: int, steps: NDArray[np.float32], deviations: NDArray[np.float32]) -> None:
    """For each 8x8 block: the sum of the steps over its right border, and 64 times that of its deviations."""
    side, (rows, blocks) = _CODING_SIDE, steps.shape
    for row in range(rows):
        for pair in range((blocks + 1) // 2):
            _fetch_below(samples, stride, row, pair, side, 2 * side)
            block = min(2 * pair, blocks - 2)  # the last may overlap
            start = (row * stride + block) * side
            sums = errors = zeros(np.int32, _PAIR)
            for y in range(side):
                sums += load(samples, start + y * stride, _PAIR)
            sums = repeated(grouped(sums, _CODING_SIDE), _CODING_SIDE)
            for y in range(side):
                errors += distance(converted(load(samples, start + y * stride, _PAIR), np.int32) << 6, sums)
            store(deviations[row], block, grouped(errors, _CODING_SIDE))
        for block in range(blocks - 1):
            start, step = (row * stride + block + 1) * side, 0
            for y in range(side):
                at = np.uint64(start + y * stride)
                step += abs(int(np.int64(samples[at])) - int(np.int64(samples[at - np.uint64(1)])))
            steps[row, block] = step
