"""Gain and offset, from the signatures of one pair of pictures: their cells are J.244's block means."""

from typing import NamedTuple

import numpy as np

from vqstream.schemas.features import SIGNATURE_GRID
from vqstream.schemas.picture import Raster

from .. import signature
from ..model import Region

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
    """None where the pictures cannot tell."""
    ours, theirs = signature.read([reference, processed]) / signature.STEPS_PER_LEVEL
    rows, columns = (np.arange(SIGNATURE_GRID + 1) * side // SIGNATURE_GRID for side in (raster.height, raster.width))
    inside = np.outer(
        (rows[:-1] >= valid.top) & (rows[1:] <= valid.bottom),
        (columns[:-1] >= valid.left) & (columns[1:] <= valid.right),
    ).ravel()
    usable = inside & (np.minimum(ours, theirs) >= _UNCLIPPED[0]) & (np.maximum(ours, theirs) <= _UNCLIPPED[1])
    ours, theirs = ours[usable], theirs[usable]
    if ours.size < _MIN_CELLS:
        return None
    low, high = np.sort(ours)[[2, -3]]
    if high - low < _MIN_SPAN:
        return None
    weights = np.ones_like(ours)
    for _ in range(_ROUNDS):  # least squares, with less and less weight on a logo or a damaged patch
        weights /= weights.sum()
        our_mean, their_mean = weights @ ours, weights @ theirs
        deviations = weights * (ours - our_mean)
        gain = deviations @ theirs / (deviations @ ours)
        residuals = np.abs(theirs - their_mean - gain * (ours - our_mean))
        weights = 1 / (residuals + 1) ** 2
    offset, scatter = their_mean - gain * our_mean, float(np.median(residuals))
    if not _GAINS[0] <= gain <= _GAINS[1] or abs(offset) > _MAX_OFFSET or scatter > _MAX_SCATTER * ours.std():
        return None
    return LevelFit(Levels(float(gain), float(offset)), float(low), float(high), scatter)
