"""Takes a processed picture's signature under any framing, and measures its fit to a reference's signatures.

Errors are in squared 8-bit levels. The thresholds are our choices; benchmarks/framing.py shows what they give.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import SIGNATURE_GRID
from vqstream.schemas.picture import Plane

from ..kernels.signature import STEPS_PER_LEVEL, cell_bounds, read
from ..models.descriptor import Region
from .framing import Framing, Size

Cells = NDArray[np.float64]
"""A signature's grid of means, in 8-bit levels."""
Mask = NDArray[np.bool_]

MIN_VARIANCE = 10
_MIN_CELLS = 32
_NOISE = 0.02


class CellFit(NamedTuple):
    error: float = inf
    """A geometric mean over the cells, on which a logo or a ticker has little effect."""
    variance: float = 1
    """Of the cells, at the end with less contrast."""
    frame: int = 0
    """The reference picture that fits best."""

    @property
    def share(self) -> float:
        return self.error / self.variance


class ReferenceCells:
    """The signatures of the pictures that a processed one may show."""

    def __init__(self, cells: Cells, inside: Mask, *, curved: bool) -> None:
        """`inside` has the cells that the reference fills. `curved` allows for a tone curve, not only for a gain."""
        self.cells, self.inside, self.curved = cells, inside, curved
        self._flat = cells.reshape(len(cells), -1).astype(np.float32)
        self._squares = self._flat**2

    def near(self, frames: Iterable[int], reach: int) -> "ReferenceCells":
        distances = np.abs(np.arange(len(self.cells))[:, None] - list(frames)).min(axis=1)
        return ReferenceCells(self.cells[distances <= reach], self.inside, curved=self.curved)

    def fit(self, cells: Cells, inside: Mask) -> CellFit:
        inside = inside & self.inside
        own = cells[inside]
        if len(own) < _MIN_CELLS or (variance := own.var()) < MIN_VARIANCE / 4:
            return CellFit()
        own = (own - own.mean()) / np.sqrt(variance)
        weights, spread = np.zeros((2, inside.size), np.float32)
        weights[inside.ravel()], spread[inside.ravel()] = 1 / len(own), own / len(own)
        # einsum, since a matrix product would wake BLAS's threads.
        means, squares, products = (
            np.einsum("ij,j", *pair) for pair in ((self._flat, weights), (self._squares, weights), (self._flat, spread))
        )
        variances = np.maximum(squares - means**2, MIN_VARIANCE / 4)
        # In a fade, a later picture is this one with less noise, and perhaps moved. More contrast must not favour it.
        contrasts = variances if self.curved else np.minimum(variances, variance)
        frame = int(np.argmin((variances - np.maximum(products, 0) ** 2 + _NOISE) / contrasts))
        if products[frame] <= 0 or variances[frame] <= MIN_VARIANCE / 4:
            return CellFit()
        return CellFit(_error(own, self.cells[frame][inside], 3 if self.curved else 1), float(contrasts[frame]), frame)


class SummedArea:
    """A picture's summed-area table, which gives the mean of any rectangle, even between pixels."""

    def __init__(self, luma: Plane, bit_depth: int) -> None:
        height, width = luma.shape
        self._sums = np.zeros((height + 1, width + 1), np.min_scalar_type(max(luma.size << bit_depth, 1 << 16)))
        np.cumsum(luma, axis=1, out=self._sums[1:, 1:])
        np.cumsum(self._sums, axis=0, out=self._sums)
        self._unit = 1 << bit_depth - 8

    def cells(self, framing: Framing, raster: Size) -> Cells:
        """The signature that the picture would have on the raster. Cells outside the target mean nothing."""
        source, target = framing
        rows, columns = _lookup(raster[1], *source[:2], *target[:2]), _lookup(raster[0], *source[2:], *target[2:])
        corners = self._sums[rows[0].reshape(2, -1, 1), columns[0].reshape(2, 1, -1)]
        means = (corners * columns[1].reshape(2, 1, -1)).reshape(2, -1, SIGNATURE_GRID, 4).sum(axis=-1)
        means = (means.reshape(2, SIGNATURE_GRID, 4, -1) * rows[1][..., None]).sum(axis=2)
        cells: Cells = (means[0] + 3 * means[1]) / (4 * self._unit)
        return cells


def signature_cells(signatures: Sequence[bytes]) -> Cells:
    return read(signatures).reshape(-1, SIGNATURE_GRID, SIGNATURE_GRID) / np.float64(STEPS_PER_LEVEL)


def cells_inside(area: Region, raster: Size) -> Mask:
    rows, columns = (
        (start <= _bounds(side)[:, 0]) & (_bounds(side)[:, 3] <= end)
        for start, end, side in ((area.top, area.bottom, raster[1]), (area.left, area.right, raster[0]))
    )
    return np.outer(rows, columns)


def _error(own: Cells, reference: Cells, degree: int) -> float:
    powers, weights = np.vander(own, degree + 1), np.ones(len(own))
    for _ in range(3):  # least squares, with less and less weight on a logo
        weighted = powers.T * weights
        curve = np.linalg.solve(weighted @ powers + 1e-9 * np.eye(degree + 1), weighted @ reference)
        errors = (reference - powers @ curve) ** 2
        weights = 1 / (errors + 1)
    return float(np.exp(np.log(errors + _NOISE).mean()))


@lru_cache(maxsize=16)
def _bounds(side: int) -> NDArray[np.int64]:
    return np.array([cell_bounds(cell, SIGNATURE_GRID, side) for cell in range(SIGNATURE_GRID)])


@lru_cache(maxsize=512)
def _lookup(side: int, start: int, end: int, target_start: int, target_end: int) -> tuple[NDArray[np.int64], Cells]:
    """For each cell and for each centre along one axis: four lines of the table, and weights that give its mean."""
    edges = np.stack([_bounds(side)[:, [0, 3]], _bounds(side)[:, [1, 2]]])
    edges = (start + (edges - target_start) * (end - start) / (target_end - target_start)).clip(start, end)
    lines = np.minimum(edges.astype(np.int64), end - 1)
    signs = np.array([-1, 1]) / np.maximum(np.diff(edges), 1e-3)
    weights = np.concatenate([signs * (1 + lines - edges), signs * (edges - lines)], axis=-1)
    return np.concatenate([lines, lines + 1], axis=-1), weights
