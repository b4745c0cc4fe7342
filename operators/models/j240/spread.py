"""J.240's feature: spread a block's spectrum, and keep one sample (clauses 5.2, 5.3 and I.1).

The standard multiplies a block by a sequence of signs, takes the Walsh-Hadamard transform, multiplies by a second
sequence and inverts the transform. That is linear, so one sample of the result is one dot product. The standard leaves
the sequences open. docs/models/j240.md specifies our choice, on which archived features depend.
"""

from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Plane

from ...kernels.jit import flatten, kernel
from ...kernels.simd import converted, load, prefetch, store
from .grid import BITS, Grid

STEPS_PER_LEVEL = 2
"""Our choice. Ten bits then span 256 levels either side of the middle value."""
_MIDDLE = 128
_LOW_BITS = 0x55555555  # of each base-4 digit


class Spreader:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        # Our second sequence gives every pixel a weight of one size, or every other pixel where N is not a square.
        self._weighted = 1 << (grid.block_pixels.bit_length() - 1 & ~1)

    def codes(self, luma: Plane, bit_depth: int) -> NDArray[np.int32]:
        """Each block's sample, rounded to an unsigned 10-bit code."""
        out = np.empty(self._grid.shape, np.int32)
        # Sixteen-bit sums are twice as fast, and hold 128 rows of 8-bit samples.
        narrow = luma.itemsize == 1 and self._grid.block_shape[0] <= 128
        columns = np.empty(self._grid.width, np.int16 if narrow else np.int32)
        sums = np.empty(self._grid.shape, np.int64)
        _dot_blocks(*flatten(luma), self._signs, *self._grid.block_shape, columns, sums)
        _quantise(sums, self._sign_sums, bit_depth - 8, isqrt(self._weighted), out)
        return out

    def flat_codes(self, level: int) -> NDArray[np.int32]:
        """The codes of a picture that has one 8-bit level throughout."""
        out = np.empty(self._grid.shape, np.int32)
        _quantise(level * self._sign_sums, self._sign_sums, 0, isqrt(self._weighted), out)
        return out

    @cached_property
    def _signs(self) -> NDArray[np.int8]:
        """The sign of each pixel's weight. Padding has the middle value, so it adds nothing and is cut off."""
        grid = self._grid
        signs = np.zeros((grid.blocks, grid.block_pixels), np.int8)
        _draw_signs(self._weighted, signs)
        picture = signs.reshape(*grid.shape, *grid.block_shape).swapaxes(1, 2)
        return picture.reshape(grid.shape[0] * grid.block_shape[0], -1)[: grid.height, : grid.width].copy()

    @cached_property
    def _sign_sums(self) -> NDArray[np.int64]:
        grid = self._grid
        sums = np.empty(grid.shape, np.int64)
        ones = flatten(np.ones((grid.height, grid.width), np.uint8))
        _dot_blocks(*ones, self._signs, *grid.block_shape, np.empty(grid.width, np.int32), sums)
        return sums


@kernel
def _splitmix64(counter: int) -> int:
    """Output number `counter`, from 1, of SplitMix64 with seed 0; its upper 32 bits."""
    z = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int((z ^ z >> np.uint64(31)) >> np.uint64(32) & np.uint64(0xFFFFFFFF))


@kernel
def _draw_signs(weighted: int, out: NDArray[np.int8]) -> None:
    """Give each run of N blocks the rows of a regular Hadamard matrix, its columns shuffled anew for the run.

    A row sums to the root of its length, so the weights sum to 1 and a change of brightness is measured exactly. The
    rows are orthogonal, so an error that neighbouring blocks share is too, and sampling adds less noise.
    """
    blocks, pixels = out.shape
    halves = pixels // weighted
    order = np.empty(weighted, np.int64)
    for block in range(blocks):
        run, place = divmod(block, pixels)
        if place == 0:
            for column in range(weighted):
                other = np.int64(_splitmix64(run * weighted + column + 1)) * (column + 1) >> 32
                order[column] = order[other]
                order[other] = column
        for pixel in range(pixels):
            if halves == 1 or _parity(pixel & _LOW_BITS) == block & 1:
                differing = place // halves ^ order[pixel // halves]
                equal_digits = ~(differing | differing >> 1) & _LOW_BITS & weighted - 1
                out[block, pixel] = 1 - 2 * _parity(equal_digits)


@kernel
def _parity(bits: int) -> int:
    for shift in (16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return bits & 1


@kernel
def _dot_blocks(
    samples: Plane,
    stride: int,
    signs: NDArray[np.int8],
    block_height: int,
    block_width: int,
    columns: NDArray[Any],
    out: NDArray[np.int64],
) -> None:
    """Sum down each column of a row of blocks, which vectorises at any block size, and then across."""
    height, width = signs.shape
    whole = width - width % 32
    for row in range(out.shape[0]):
        columns[:] = 0
        for y in range(row * block_height, min((row + 1) * block_height, height)):
            line, line_signs = samples[y * stride : y * stride + width], signs[y]
            for x in range(0, whole, 32):
                prefetch(samples, (y + 1) * stride + x)
                sums = load(columns, x, 32)
                store(columns, x, sums + converted(load(line, x, 32), columns.dtype.type) * load(line_signs, x, 32))
            for x in range(whole, width):
                columns[x] += np.int32(line[x]) * line_signs[x]
        for column in range(out.shape[1]):
            total = 0
            for value in columns[column * block_width : (column + 1) * block_width]:
                total += value
            out[row, column] = total


@kernel
def _quantise(
    sums: NDArray[np.int64], sign_sums: NDArray[np.int64], extra_bits: int, norm: int, out: NDArray[np.int32]
) -> None:
    scale = STEPS_PER_LEVEL / (norm << extra_bits)  # a power of two, so the arithmetic is exact
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            centred = sums[row, column] - (_MIDDLE << extra_bits) * sign_sums[row, column]
            # Clause 5.3 clips. Wrapping gives the same codes in range, and beyond it keeps the difference of two.
            out[row, column] = int(np.floor(centred * scale + 0.5)) + (1 << BITS - 1) & (1 << BITS) - 1
