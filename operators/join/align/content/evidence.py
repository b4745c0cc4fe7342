"""Tests of a pairing's reliability, from its signatures. Energies are in squared 8-bit levels."""

from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.operators.incidents.faults import CODING_NOISE
from vqstream.operators.kernels.signature import STEPS_PER_LEVEL

from .cells import Outline, Signatures, motion
from .path import FLAT

_DARK = 24


class Evidence(NamedTuple):
    error: float
    """Between the paired pictures."""
    reference_motion: float
    """Of each picture about their mean."""
    processed_motion: float
    unshared_motion: float

    @classmethod
    def of(cls, reference: Signatures, processed: Signatures) -> "Evidence":
        error = processed - reference
        return cls(fmean(Outline.of(error).variances.tolist()), motion(reference), motion(processed), motion(error))

    @property
    def sharp(self) -> bool:
        """The pictures are far closer to their partners than to their neighbours, so no other place could be better."""
        return self.error < 0.1 * self.reference_motion or self.error == 0

    @property
    def consistent(self) -> bool:
        """What moves on one side moves on the other."""
        return self.unshared_motion < 0.2 * (self.reference_motion + self.processed_motion) + CODING_NOISE / 4

    @property
    def contradicts(self) -> bool:
        """Both sides move, and not together: however alike the scene, it is another stretch of it."""
        both = self.reference_motion + self.processed_motion
        return min(self.reference_motion, self.processed_motion) > CODING_NOISE and self.unshared_motion > 0.7 * both


def differ(one: Signatures, other: Signatures) -> bool:
    """Whether two pictures of one side can be told apart at the other."""
    return bool(np.mean(((one - other) / STEPS_PER_LEVEL) ** 2) > CODING_NOISE / 4)


def damaged(reference: Signatures, processed: Signatures) -> NDArray[np.bool_]:
    """For each pair that does not look alike: whether the picture was blanked or partly destroyed, not replaced."""
    reference_levels, processed_levels = reference / STEPS_PER_LEVEL, processed / STEPS_PER_LEVEL
    intact = (np.abs(reference_levels - processed_levels) < 2) & (reference_levels > _DARK)
    verdicts: NDArray[np.bool_] = (processed_levels.var(axis=1) < FLAT) | (intact.mean(axis=1) > 0.25)
    return verdicts
