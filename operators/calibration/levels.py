"""Estimates gain and offset from the signatures of one pair of pictures, whose cells are J.244's block means."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import SIGNATURE_GRID
from vqstream.schemas.picture import Raster

from ..kernels import signature
from ..kernels.jit import brief_kernel
from ..kernels.signature import STEPS_PER_LEVEL
from ..models.descriptor import Region

# These limits are those of NTIA's calibration for BT.1885 model C.
_UNCLIPPED = (2, 253)
_MIN_SPAN = 10
_GAINS = (0.6, 1.6)
_MAX_OFFSET = 80

_MIN_CELLS = 24
_ROUNDS = 8
_MAX_SCATTER = 0.15
"""Of the cells about the line, over their spread along it. Beyond that they are not the same picture."""
_CODING_DEPARTURE = 4
"""Times the scatter. The coarsest H.264 flattens contrast by itself, by nearly three times the scatter it leaves."""


class Levels(NamedTuple):
    """Processed luma = gain x reference luma + offset, on the 8-bit scale."""

    gain: float = 1
    offset: float = 0

    def at(self, level: float) -> float:
        return self.gain * level + self.offset


class LevelFit(NamedTuple):
    levels: Levels
    low: float
    high: float
    """The range of reference levels on which the fit rests."""
    scatter: float

    def departs_from(self, levels: Levels) -> bool:
        """Whether it differs from `levels` by more than coding explains, somewhere in its range."""
        departure = max(abs(self.levels.at(level) - levels.at(level)) for level in (self.low, self.high))
        return departure > 1 + _CODING_DEPARTURE * self.scatter


def fit_levels(reference: bytes, processed: bytes, valid: Region, raster: Raster) -> LevelFit | None:
    """None where the pair is inconclusive."""
    cells, work = signature.read([reference, processed]), np.ones((4, signature.CELLS))
    count, gain, offset = _fit(cells, *valid, raster.height, raster.width, work)
    if count < _MIN_CELLS or not _GAINS[0] <= gain <= _GAINS[1] or abs(offset) > _MAX_OFFSET:
        return None
    levels, residuals = np.sort(work[:2, :count])
    low, high, scatter = levels[2], levels[-3], (residuals[(count - 1) // 2] + residuals[count // 2]) / 2
    if high - low < _MIN_SPAN or scatter > _MAX_SCATTER * levels.std():
        return None
    return LevelFit(Levels(gain, offset), float(low), float(high), float(scatter))


@brief_kernel
def _fit(
    cells: NDArray[np.int32],
    top: int,
    bottom: int,
    left: int,
    right: int,
    height: int,
    width: int,
    work: NDArray[np.float64],
) -> tuple[int, float, float]:
    """How many cells can be used, the gain and the offset. `work` is left with those cells' levels and residuals."""
    reference, residuals, processed, weights = work[0], work[1], work[2], work[3]
    count = 0
    for at in range(cells.shape[1]):
        row, column = divmod(at, SIGNATURE_GRID)
        inside = top <= row * height // SIGNATURE_GRID and (row + 1) * height // SIGNATURE_GRID <= bottom
        inside &= left <= column * width // SIGNATURE_GRID and (column + 1) * width // SIGNATURE_GRID <= right
        x, y = cells[0, at] / STEPS_PER_LEVEL, cells[1, at] / STEPS_PER_LEVEL
        if inside and _UNCLIPPED[0] <= min(x, y) and max(x, y) <= _UNCLIPPED[1]:
            reference[count], processed[count], count = x, y, count + 1
    gain = offset = 0.0
    for _ in range(_ROUNDS):  # least squares, with less and less weight on a logo or a damaged patch
        weight = x = y = xx = xy = 0.0
        for at in range(count):
            weighted = weights[at] * reference[at]
            weight, x, y = weight + weights[at], x + weighted, y + weights[at] * processed[at]
            xx, xy = xx + weighted * reference[at], xy + weighted * processed[at]
        gain = (weight * xy - x * y) / (weight * xx - x * x)
        offset = (y - gain * x) / weight
        for at in range(count):
            residuals[at] = abs(processed[at] - offset - gain * reference[at])
            weights[at] = 1 / (residuals[at] + 1) ** 2
    return count, gain, offset
