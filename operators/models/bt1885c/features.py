"""Model C's features of blocks of 30x30 pixels by one second (Annex C).

All nine shifts of the block grid come from one pass. The grid's lines and their neighbours cut the picture into cells
1, 1 and 28 pixels long, and a block at any shift is three of those cells along each axis.
"""

from collections.abc import Sequence
from math import tan

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, kernel
from ...kernels.simd import load, prefetch, store
from ..bt1885 import chroma_steps, neighbourhoods
from .area import SIDE, Area
from .quantisers import Floats

SHIFTS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]
UNSHIFTED = SHIFTS.index((0, 0))
SI, HV, CB, CR, Y = range(5)

_MIN_GRADIENT = 20
_AXIAL = tan(0.225)
_MIN_HV = 4
_GREY = 128
_PLANES_PER_PASS = 5
"""Planes that are added to a row of their total while it is in the cache."""


def block_features(second: Sequence[Picture], area: Area, gain: float, precision: type[np.floating]) -> Floats:
    """By feature, shift, row and column. `gain` is taken out of the gradients, which no offset changes."""
    last = second[-1]
    scale = len(second) << last.bit_depth - 8
    rows, columns = (np.arange(side.start, side.stop) for side in area.slices(1))
    luma = _total([picture.luma for picture in second], last.bit_depth)

    cells = np.empty((4, 3 * area.rows + 2, 3 * area.columns + 2))
    taps = (_taps(area.reach) / (scale * gain)).astype(precision)
    _gradient_cells(*flatten(luma[area.slices(1 + area.reach)]), taps, cells)
    mean, square, axial, diagonal = _block_means(cells)

    out = np.zeros((5, len(SHIFTS), area.rows, area.columns))
    out[SI] = np.sqrt(np.maximum(square - mean**2, 0))
    out[HV] = np.maximum(axial, _MIN_HV) / np.maximum(diagonal, _MIN_HV)
    out[Y] = _plane_means(luma, rows, columns) / scale
    if last.chroma:
        down, across = chroma_steps(last)
        for feature, planes in zip((CB, CR), zip(*(each.chroma or () for each in second), strict=True), strict=True):
            total = _total(planes, last.bit_depth)
            out[feature] = _plane_means(total, rows // down, columns // across) / scale - _GREY
    return out


def _taps(reach: int) -> Floats:
    """The edge filter's weights at distances of 1 to `reach`. Those on the other side are their negatives."""
    x = np.arange(1, reach + 1) / (reach / 3)
    slope = x * np.exp(-(x**2) / 2)
    taps: Floats = 4 * slope / ((2 * reach + 1) * slope.sum())
    return taps


def _total(planes: Sequence[Plane], bit_depth: int) -> Plane:
    total = np.zeros(planes[0].shape, np.uint16 if len(planes) << bit_depth <= 1 << 16 else np.uint32)
    for first in range(0, len(planes), _PLANES_PER_PASS):
        group = [*map(flatten, planes[first : first + _PLANES_PER_PASS])]
        _add(tuple((group * _PLANES_PER_PASS)[:_PLANES_PER_PASS]), len(group), total)
    return total


def _plane_means(plane: Plane, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> Floats:
    """`rows` and `columns` give the sample that covers each luma position."""
    cells = np.empty((len(rows) // SIDE * 3 + 2, len(columns) // SIDE * 3 + 2))
    _sample_cells(plane, rows, columns, cells)
    return _block_means(cells)


def _block_means(cells: Floats) -> Floats:
    """The last two axes become three: shift, row and column."""
    sums: Floats = neighbourhoods(cells)
    return np.stack([sums[..., 1 + y :: 3, 1 + x :: 3] for y, x in SHIFTS], axis=-3) / SIDE**2


@kernel
def _cell_start(cell: int) -> int:
    return cell // 3 * SIDE + cell % 3


@kernel
def _add(planes: tuple[tuple[Plane, int], ...], count: int, total: Plane) -> None:
    """The first `count` of the planes. Their number is constant, so that this is compiled once."""
    width = total.shape[1]
    whole = width - width % 32
    for y in range(len(total)):
        sums = total[y]
        for place in range(count):
            samples, stride = planes[place]
            for x in range(0, whole, 32):
                prefetch(samples, (y + 1) * stride + x)
                store(sums, x, load(sums, x, 32) + load(samples, y * stride + x, 32))
            for x in range(whole, width):
                sums[x] += samples[y * stride + x]


@kernel
def _sample_cells(plane: Plane, rows: NDArray[np.int64], columns: NDArray[np.int64], out: Floats) -> None:
    sums = np.empty(plane.shape[1], np.int64)
    for row in range(len(out)):
        sums[:] = 0
        for y in range(_cell_start(row), _cell_start(row + 1)):
            line = plane[rows[y]]
            for x in range(len(sums)):
                sums[x] += line[x]
        for column in range(out.shape[1]):
            total = 0
            for x in range(_cell_start(column), _cell_start(column + 1)):
                total += sums[columns[x]]
            out[row, column] = total


@kernel
def _gradient_cells(samples: Plane, stride: int, taps: NDArray[np.floating], out: Floats) -> None:
    """Sum R, R squared, axial R and diagonal R. `samples` has a margin as wide as the filter's reach."""
    reach = len(taps)
    width = _cell_start(out.shape[2])
    wide = width + 2 * reach
    real = taps.dtype.type
    box, slope = np.zeros(wide, np.int32), np.empty(wide, real)
    horizontal, vertical, sums = np.empty(width, real), np.empty(width, real), np.empty((4, width), real)
    plain, squared, axial, diagonal = sums[0], sums[1], sums[2], sums[3]
    for y in range(2 * reach):
        line = samples[y * stride :]
        for x in range(wide):
            box[x] += line[x]
    for row in range(out.shape[1]):
        sums[:] = 0
        for y in range(_cell_start(row), _cell_start(row + 1)):
            entering, leaving = samples[(y + 2 * reach) * stride :], samples[y * stride :]
            for x in range(wide):
                box[x] += entering[x]
            slope[:] = 0
            horizontal[:] = 0
            for distance in range(1, reach + 1):
                tap = taps[distance - 1]
                above, below = samples[(y + reach - distance) * stride :], samples[(y + reach + distance) * stride :]
                for x in range(wide):
                    slope[x] += tap * real(np.int32(np.int32(below[x]) - np.int32(above[x])))
                left, right = box[reach - distance :], box[reach + distance :]
                for x in range(width):
                    horizontal[x] += tap * real(np.int32(right[x] - left[x]))
            for x in range(wide):
                box[x] -= leaving[x]
            for x in range(width):
                vertical[x] = slope[x]
            for distance in range(reach):
                near, far = slope[2 * distance + 1 :], slope[2 * distance + 2 :]
                for x in range(width):
                    vertical[x] += near[x] + far[x]
            for x in range(width):
                h, v = abs(horizontal[x]), abs(vertical[x])
                square = h * h + v * v
                r = np.sqrt(square)
                edge = r if r > real(_MIN_GRADIENT) else real(0)
                along = edge if min(h, v) < real(_AXIAL) * max(h, v) else real(0)
                plain[x] += r
                squared[x] += square
                axial[x] += along
                diagonal[x] += edge - along
        for kind in range(4):
            for column in range(out.shape[2]):
                total = 0.0
                for x in range(_cell_start(column), _cell_start(column + 1)):
                    total += sums[kind, x]
                out[kind, row, column] = total
