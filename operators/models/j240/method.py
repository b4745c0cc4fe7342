"""J.240's method: from two nodes' coefficients to MSE and PSNR (clause 5.5)."""

from collections.abc import Sequence
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score

from ...kernels.jit import brief_kernel
from ...kernels.packing import pack, unpack
from ..decibels import psnr
from ..descriptor import FixedSizeMethod, FrameContext, Measures, Region
from ..pooling import SumOfFrames
from .grid import BITS, Grid
from .spread import STEPS_PER_LEVEL, Spreader

_GROUPS = 16
_STUDENT_95 = 2.1314  # two-sided, with _GROUPS - 1 degrees of freedom
_MAP_SHAPE = (6, 8)
_BLACK = 16
_BLACK_TOLERANCE = 4 * STEPS_PER_LEVEL
_NEIGHBOURS = 2
_HALF_RANGE = 1 << BITS - 1

# A frame's measures: the three stored columns, then the sums that windows add up.
_SUMS = slice(3, None)
_ACTIVE_ERROR, _ACTIVE_PIXELS = 0, 1
_FIRST_GROUP, _FIRST_CELL = 2, 2 + _GROUPS
_BY_GROUP, _BY_CELL = slice(_FIRST_GROUP, _FIRST_CELL), slice(_FIRST_CELL, None)


class J240Method(SumOfFrames, FixedSizeMethod):
    def __init__(self, grid: Grid) -> None:
        self._grid, self.payload_bytes = grid, grid.payload_bytes
        self._spreader = Spreader(grid)
        self._pixels = grid.real_pixels()
        rows, columns = np.indices(grid.shape)
        map_rows, map_columns = map(min, _MAP_SHAPE, grid.shape)
        self._map_rows = map_rows
        self._cell = rows * map_rows // grid.shape[0] * map_columns + columns * map_columns // grid.shape[1]
        # Each group samples the whole picture evenly, so groups differ by chance and not by content.
        self._group = (columns + 5 * rows) % _GROUPS
        self._cell_pixels = np.bincount(self._cell.ravel(), self._pixels.ravel())
        self._group_pixels = np.bincount(self._group.ravel(), self._pixels.ravel(), _GROUPS)
        self._has_every_group = bool(self._group_pixels.all())

    def extract(self, pictures: Sequence[Picture], place: FrameContext | None = None) -> bytes:
        return pack(self._spreader.codes(pictures[-1].luma, pictures[-1].bit_depth), BITS)

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        grid = self._grid
        codes = [unpack(side, grid.blocks, BITS).reshape(-1, *grid.shape) for side in (reference, processed)]
        black, pixels, group, cell = self._black, self._pixels, self._group, self._cell
        if area:
            inside = ..., *grid.blocks_inside(area)
            codes, black = [side[inside].copy() for side in codes], black[inside].copy()
            pixels, group, cell = pixels[inside].copy(), group[inside].copy(), cell[inside].copy()
        counts = np.zeros((len(reference), _BY_CELL.start + self._cell_pixels.size), np.int64)
        _sum_errors(codes[0], codes[1], black, pixels, group, cell, counts)
        # A sample stands for all N pixels of its block; padding holds no error.
        sums = counts * (grid.block_pixels / (6 * STEPS_PER_LEVEL**2))
        sums[:, _ACTIVE_PIXELS] = counts[:, _ACTIVE_PIXELS]
        if area:  # the blocks inside it stand for the whole picture
            cell_pixels = np.bincount(cell.ravel(), pixels.ravel(), self._cell_pixels.size)
            sums[:, _BY_GROUP] *= grid.width * grid.height / pixels.sum()
            sums[:, _BY_CELL] *= self._cell_pixels / np.maximum(cell_pixels, 1)
        measures = np.empty((len(sums), _SUMS.start + sums.shape[1]))
        measures[:, 0] = measures[:, 1] = sums[:, _BY_GROUP].sum(axis=1) / (grid.width * grid.height)
        measures[:, 2] = sums[:, _ACTIVE_ERROR] / sums[:, _ACTIVE_PIXELS]
        measures[:, 1:3], measures[:, _SUMS] = psnr(measures[:, 1:3]), sums
        return measures

    @cached_property
    def _black(self) -> NDArray[np.int32]:
        return self._spreader.flat_codes(_BLACK)

    def sums(self, measures: Measures) -> Measures:
        return np.asarray(measures.sum(axis=0)[_SUMS])

    def summarise(self, sums: Measures, frames: int) -> Score:
        by_group = sums[_BY_GROUP] / frames
        pixels = self._grid.width * self._grid.height
        mse = float(by_group.sum() / pixels)
        errors = {"value": mse, "active_psnr": sums[_ACTIVE_ERROR] / sums[_ACTIVE_PIXELS]}
        if self._has_every_group:
            # Still content repeats its error from frame to frame, but blocks have their own sequences: so the
            # independent samples are groups of blocks, each summed over time.
            spread = ((by_group - mse * self._group_pixels) ** 2).sum() * _GROUPS / (_GROUPS - 1)
            margin = _STUDENT_95 * sqrt(spread) / pixels
            errors |= {"psnr_low": mse + margin, "psnr_high": mse - margin}
        parts = {"mse": mse} | dict(zip(errors, psnr([*errors.values()]).tolist(), strict=True))
        damage = (np.maximum(sums[_BY_CELL], 0) / (frames * self._cell_pixels)).reshape(self._map_rows, -1)
        return Score(parts.pop("value"), frames, parts, damage.tolist(), basis=tuple(sums.tolist()))


@brief_kernel
def _sum_errors(
    reference: NDArray[np.int32],
    processed: NDArray[np.int32],
    black: NDArray[np.int32],
    pixels: NDArray[np.int64],
    group: NDArray[np.int64],
    cell: NDArray[np.int64],
    out: NDArray[np.int64],
) -> None:
    """Add up squared differences, in sixths of a squared step.

    Rounding at two nodes adds a sixth, but only where the pictures differ at all. So it is taken off only within
    two blocks of a difference, which also keeps the total from going below zero.
    """
    frames, rows, columns = reference.shape
    differs, errors = np.zeros(columns + 2 * _NEIGHBOURS, np.int32), np.empty(columns, np.int32)
    for frame in range(frames):
        top, bottom, left, right = _active_area(reference[frame], processed[frame], black)
        for row in range(rows):
            for column in range(columns):
                wrapped = reference[frame, row, column] - processed[frame, row, column] + _HALF_RANGE
                difference = (wrapped & 2 * _HALF_RANGE - 1) - _HALF_RANGE
                errors[column], differs[column + _NEIGHBOURS] = 6 * difference * difference, difference != 0
            for column in range(columns):
                near = 0
                for step in range(2 * _NEIGHBOURS + 1):
                    near |= differs[column + step]
                errors[column] -= near
            for column in range(columns):
                out[frame, np.uint64(_FIRST_GROUP + group[row, column])] += errors[column]
                out[frame, np.uint64(_FIRST_CELL + cell[row, column])] += errors[column]
            error = count = 0
            for column in range(left, right if top <= row < bottom else left):
                error, count = error + errors[np.uint64(column)], count + pixels[row, np.uint64(column)]
            out[frame, _ACTIVE_ERROR] += error
            out[frame, _ACTIVE_PIXELS] += count


@brief_kernel
def _active_area(
    reference: NDArray[np.int32], processed: NDArray[np.int32], black: NDArray[np.int32]
) -> tuple[int, int, int, int]:
    """The blocks inside both sides' black bars: top, bottom, left, right. All of them if that leaves none."""
    in_reference, in_processed = _inside_bars(reference, black), _inside_bars(processed, black)
    top, bottom = max(in_reference[0], in_processed[0]), min(in_reference[1], in_processed[1])
    left, right = max(in_reference[2], in_processed[2]), min(in_reference[3], in_processed[3])
    return (top, bottom, left, right) if top < bottom and left < right else (0, black.shape[0], 0, black.shape[1])


@brief_kernel
def _inside_bars(codes: NDArray[np.int32], black: NDArray[np.int32]) -> tuple[int, int, int, int]:
    top, bottom, left, right = 0, codes.shape[0], 0, codes.shape[1]
    while top < bottom and _is_black(codes[top], black[top]):
        top += 1
    while top < bottom and _is_black(codes[bottom - 1], black[bottom - 1]):
        bottom -= 1
    while left < right and _is_black(codes[:, left], black[:, left]):
        left += 1
    while left < right and _is_black(codes[:, right - 1], black[:, right - 1]):
        right -= 1
    return top, bottom, left, right


@brief_kernel
def _is_black(codes: NDArray[np.int32], black: NDArray[np.int32]) -> bool:
    at = 0
    while at < len(codes) and abs(codes[at] - black[at]) <= _BLACK_TOLERANCE:
        at += 1
    return at == len(codes)
