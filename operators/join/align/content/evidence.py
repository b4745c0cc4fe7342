"""Tests of a pairing's reliability, from its signatures. Energies are in squared 8-bit levels."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.operators.incidents.faults import CODING_NOISE
from vqstream.operators.kernels.signature import STEPS_PER_LEVEL

from .cells import Outline, Reals, Signatures, motion
from .path import FLAT

_DARK = 24
LEAST_AGREEMENT = 0.5
"""Our choice: damaged pictures have this much `agreement` with their partners."""
_WHITE = 0.8
"""Our choice: noise is an error that has this much of its variance in its changes from frame to frame."""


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


def agreement(reference: Signatures, processed: Signatures, cuts: Sequence[int] = ()) -> float:
    """How far paired pictures move together between `cuts`: near 1 if they do, and near 0 if they are unrelated.

    It is each cell's correlation, weighted by the reference's motion there, so an overlay costs only what it covers.
    """
    sent, shown = (side - side.mean(axis=1, keepdims=True) for side in (reference, processed))
    shown *= np.sqrt((sent.var(axis=1) + 1) / (shown.var(axis=1) + 1))[:, None]  # a fade is no motion
    sent, shown = _about_means(sent, cuts), _about_means(shown, cuts)
    moved, shared = (sent**2).sum(axis=0), (sent * shown).sum(axis=0)
    correlation = (shared * np.sqrt(moved / ((shown**2).sum(axis=0) + 1))).sum() / (moved.sum() + 1)
    # Noise hides the correlation, but all of the motion still comes through.
    error, followed = shown - sent, shared.sum() / (moved.sum() + 1)
    noisy = (np.diff(error, axis=0) ** 2).sum() > 2 * _WHITE * (error**2).sum()
    return float(max(correlation, 1 - abs(1 - followed)) if noisy else correlation)


def is_another_stretch(reference: Signatures, processed: Signatures) -> bool:
    """Whether both sides move, and not together, and only the still parts of the pictures are alike."""
    moved, intact = reference.var(axis=0), np.abs(processed - reference).mean(axis=0) < 2 * STEPS_PER_LEVEL
    sent, shown = motion(reference), motion(processed)
    both_move = sent > CODING_NOISE and shown > max(CODING_NOISE, sent / 8)
    return both_move and moved[intact].sum() < moved.sum() / 20 and agreement(reference, processed) < LEAST_AGREEMENT


def _about_means(pictures: Reals, cuts: Sequence[int]) -> Reals:
    return np.concatenate([part - part.mean(axis=0) for part in np.split(pictures, cuts)])


def differ(one: Signatures, other: Signatures) -> bool:
    """Whether two pictures of one side can be told apart at the other."""
    return bool(np.mean(((one - other) / STEPS_PER_LEVEL) ** 2) > CODING_NOISE / 4)


def damaged(reference: Signatures, processed: Signatures) -> NDArray[np.bool_]:
    """For each pair that does not look alike: whether the picture was blanked or partly destroyed, not replaced."""
    reference_levels, processed_levels = reference / STEPS_PER_LEVEL, processed / STEPS_PER_LEVEL
    intact = (np.abs(reference_levels - processed_levels) < 2) & (reference_levels > _DARK)
    verdicts: NDArray[np.bool_] = (processed_levels.var(axis=1) < FLAT) | (intact.mean(axis=1) > 0.25)
    return verdicts
