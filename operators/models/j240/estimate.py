"""From two nodes' J.240 samples to MSE and PSNR (clause 5.5)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ...decibels import psnr
from ...kernels import kernel
from ...model import Measures, Method, Moment, Place, Region
from ...packing import pack, unpack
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
_BY_GROUP = slice(2, 2 + _GROUPS)
_BY_CELL = slice(2 + _GROUPS, None)


class Estimator(Method):
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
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

    def extract(self, pictures: Sequence[Picture], place: Place | None = None) -> bytes:
        return pack(self._spreader.codes(pictures[-1].luma, pictures[-1].bit_depth), BITS)

    def accepts(self, payload: bytes) -> bool:
        return len(payload) == self._grid.payload_bytes

    def bit_rate(self, timebase: Timebase) -> float:
        return self._grid.bit_rate(timebase)

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        grid = self._grid
        ours, theirs = (unpack(side, grid.blocks, BITS).reshape(-1, *grid.shape) for side in (reference, processed))
        inside = grid.blocks_inside(area) if area else (slice(None), slice(None))
        black, pixels, group, cell = (
            np.ascontiguousarray(each[inside]) for each in (self._black, self._pixels, self._group, self._cell)
        )
        ours, theirs = (np.ascontiguousarray(side[:, *inside]) for side in (ours, theirs))
        counts = np.zeros((len(reference), _BY_CELL.start + self._cell_pixels.size), np.int64)
        _sum_errors(ours, theirs, black, pixels, group + _BY_GROUP.start, cell + _BY_CELL.start, counts)
        # A sample stands for all N pixels of its block; padding holds no error.
        sums = counts * (grid.block_pixels / (6 * STEPS_PER_LEVEL**2))
        sums[:, _ACTIVE_PIXELS] = counts[:, _ACTIVE_PIXELS]
        if area:  # the blocks inside it stand for the whole picture
            cell_pixels = np.bincount(cell.ravel(), pixels.ravel(), self._cell_pixels.size)
            sums[:, _BY_GROUP] *= grid.width * grid.height / pixels.sum()
            sums[:, _BY_CELL] *= self._cell_pixels / np.maximum(cell_pixels, 1)
        mse = sums[:, _BY_GROUP].sum(axis=1) / (grid.width * grid.height)
        active_mse = np.maximum(sums[:, _ACTIVE_ERROR], 0) / sums[:, _ACTIVE_PIXELS]
        return np.column_stack([mse, psnr(mse), psnr(active_mse), sums])

    def score(self, window: Sequence[Moment], timebase: Timebase) -> Score:
        measures = [moment.measures for moment in window if moment.measures is not None]
        return self._summarise(np.sum(measures, axis=0)[_SUMS], len(measures)) if measures else Score(None, 0)

    def pool(self, scores: Sequence[Score]) -> Score:
        sums = [score.basis for score in scores if score.frames]
        return self._summarise(np.sum(sums, axis=0), sum(score.frames for score in scores)) if sums else Score(None, 0)

    @cached_property
    def _black(self) -> NDArray[np.int32]:
        return self._spreader.flat_codes(_BLACK)

    def _summarise(self, sums: Measures, frames: int) -> Score:
        by_group = sums[_BY_GROUP] / frames
        pixels = self._group_pixels.sum()
        mse = float(by_group.sum() / pixels)
        parts = {"mse": mse, "active_psnr": float(psnr(max(sums[_ACTIVE_ERROR], 0) / sums[_ACTIVE_PIXELS]))}
        if self._group_pixels.all():
            # Still content repeats its error from frame to frame, but blocks have their own sequences: so the
            # independent samples are groups of blocks, each summed over time.
            spread = np.sum((by_group - mse * self._group_pixels) ** 2) * _GROUPS / (_GROUPS - 1)
            margin = _STUDENT_95 * np.sqrt(spread) / pixels
            parts |= {"psnr_low": float(psnr(mse + margin)), "psnr_high": float(psnr(max(mse - margin, 0)))}
        damage = np.maximum(sums[_BY_CELL], 0) / (frames * self._cell_pixels)
        return Score(float(psnr(mse)), frames, parts, damage.reshape(self._map_rows, -1).tolist(), basis=tuple(sums))


@kernel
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
    for frame in range(frames):
        sums = out[frame]
        top, bottom, left, right = _active_area(reference[frame], processed[frame], black)
        for row in range(rows):
            ours, theirs = reference[frame, row], processed[frame, row]
            last_difference = -columns - 2 * _NEIGHBOURS
            for ahead in range(columns + _NEIGHBOURS):
                if ahead < columns and ours[ahead] != theirs[ahead]:
                    last_difference = ahead
                column = ahead - _NEIGHBOURS
                if column < 0:
                    continue
                difference = (ours[column] - theirs[column] + _HALF_RANGE) % (2 * _HALF_RANGE) - _HALF_RANGE
                error = 6 * difference**2 - (column - last_difference <= _NEIGHBOURS)
                sums[group[row, column]] += error
                sums[cell[row, column]] += error
                if top <= row < bottom and left <= column < right:
                    sums[_ACTIVE_ERROR] += error
                    sums[_ACTIVE_PIXELS] += pixels[row, column]


@kernel
def _active_area(
    reference: NDArray[np.int32], processed: NDArray[np.int32], black: NDArray[np.int32]
) -> tuple[int, int, int, int]:
    """The blocks inside both sides' black bars: top, bottom, left, right. All of them if that leaves none."""
    ours, theirs = _inside_bars(reference, black), _inside_bars(processed, black)
    top, bottom = max(ours[0], theirs[0]), min(ours[1], theirs[1])
    left, right = max(ours[2], theirs[2]), min(ours[3], theirs[3])
    return (top, bottom, left, right) if top < bottom and left < right else (0, black.shape[0], 0, black.shape[1])


@kernel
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


@kernel
def _is_black(codes: NDArray[np.int32], black: NDArray[np.int32]) -> bool:
    return bool(np.abs(codes - black).max() <= _BLACK_TOLERANCE)
