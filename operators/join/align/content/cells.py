"""Sums over the cells of signatures. Means are in 8-bit levels, and energies in their squares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.operators.kernels.jit import brief_kernel, inlined
from vqstream.operators.kernels.signature import CELLS, STEPS_PER_LEVEL
from vqstream.operators.kernels.simd import converted, load, total, zeros

Signatures = NDArray[np.int32]
Reals = NDArray[np.float64]

_UNIT = CELLS * STEPS_PER_LEVEL**2


class Outline(NamedTuple):
    means: Reals
    variances: Reals
    changes: Reals
    """The energy of each one's difference from the next."""

    @classmethod
    def of(cls, signatures: Signatures) -> "Outline":
        means, variances, changes = figures = np.empty((3, len(signatures)))
        _outline(signatures.ravel(), figures)
        return cls(means, variances, changes[1:])


@inlined
def distance(cells: Signatures, row: int, other_cells: Signatures, other_row: int) -> float:
    """The energy of the difference of two signatures. Each array has its rows end to end."""
    sums = zeros(np.int32, 16)
    for at in range(0, CELLS, 16):
        differences = load(cells, row * CELLS + at, 16) - load(other_cells, other_row * CELLS + at, 16)
        sums += differences * differences
    return float(total(converted(sums, np.int64)) / _UNIT)


@brief_kernel
def motion(signatures: Signatures) -> float:
    """The energy of each picture about their mean."""
    count, sums, squares = len(signatures), np.zeros(CELLS, np.int64), 0
    for row in range(count):
        for at in range(CELLS):
            sums[at] += signatures[row, at]
            squares += signatures[row, at] * signatures[row, at]
    squares *= count
    for at in range(CELLS):
        squares -= sums[at] * sums[at]
    return squares / (count * count * _UNIT)


@brief_kernel
def _outline(cells: Signatures, out: Reals) -> None:
    for row in range(out.shape[1]):
        sums = squares = zeros(np.int32, 16)
        for at in range(0, CELLS, 16):
            values = load(cells, row * CELLS + at, 16)
            sums, squares = sums + values, squares + values * values
        mean = total(sums) / (CELLS * STEPS_PER_LEVEL)
        out[0, row], out[1, row] = mean, total(converted(squares, np.int64)) / _UNIT - mean * mean
        out[2, row] = distance(cells, row, cells, max(row - 1, 0))
