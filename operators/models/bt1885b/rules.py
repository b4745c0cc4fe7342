"""Model B's weights and thresholds (Annex B, clause 4.2 and table 8)."""

from math import log10

import numpy as np
from numpy.typing import NDArray

from ..bt1885 import neighbourhoods
from ..decibels import PEAK
from .blocks import Blocks

CUT_FRAMES = 15
MAX_DELAY = 2
_BUSY_ACTIVITY, _BUSY_WEIGHT = 25, 0.36
_SKIN_PIXELS, _SKIN_WEIGHT = 175, 4.0
_FAST_MAD, _FAST_WEIGHT = 17, 0.06
_SLOW_MAD, _SLOW_WEIGHT = 13, 25.0
_CUT_MAD = 35
_MAX_BLOCKINESS = 1.0
_MAX_LOCAL_IMPAIRMENT = 1.67
_PENALTY = 0.870
_MIN_ERROR = 0.01
"""Our choice: it gives a perfect copy 68.1 dB."""

# A block's kind has a bit for each weight that the activity alone does not show.
_SKIN, _FAST, _SLOW = 1, 2, 4
_KIND_WEIGHTS = np.array(
    [
        (_SKIN_WEIGHT if kind & _SKIN else 1) * (_FAST_WEIGHT if kind & _FAST else _SLOW_WEIGHT if kind & _SLOW else 1)
        for kind in range(8)
    ]
)


def classify(skin: Blocks, motion: Blocks) -> Blocks:
    kinds: NDArray[np.int64] = (
        _SKIN * (skin > _SKIN_PIXELS) + _FAST * (motion > _FAST_MAD) + _SLOW * (motion <= _SLOW_MAD)
    )
    return kinds.astype(np.int32)


def held(kinds: Blocks) -> Blocks:
    """The kinds of the same picture when it is repeated."""
    return kinds & _SKIN | _SLOW


def is_cut(motion: Blocks) -> bool:
    return bool(motion.mean() > _CUT_MAD)


def weights(activities: Blocks, kinds: Blocks) -> NDArray[np.float64]:
    """Of each block's squared error. Both arguments are of the processed picture."""
    product: NDArray[np.float64] = _KIND_WEIGHTS[kinds] * np.where(activities > _BUSY_ACTIVITY, _BUSY_WEIGHT, 1)
    return product


def local_impairment(reference: Blocks, processed: Blocks) -> float:
    """LI: the change in the local variance of activity, in the worst frame over that in the best.

    The printed formula has that ratio upside down. The words and the sample code have it this way.
    """
    variances = [9 * neighbourhoods(side**2) - neighbourhoods(side) ** 2 for side in (reference, processed)]
    by_frame = np.abs(variances[0] - variances[1]).sum(axis=(1, 2))
    differing = by_frame[by_frame > 0]
    return float(differing.max() / differing.min()) if differing.size else 1.0


def quality(error: float, blockiness: float, impairment: float) -> tuple[float, dict[str, float]]:
    """VQ, and the decibels that it starts from and loses."""
    start = 10 * log10(PEAK**2 / max(error, _MIN_ERROR))
    # Below 0 dB the factor would be a reward.
    after_blocking = min(start, start * _PENALTY) if blockiness > _MAX_BLOCKINESS else start
    value = min(after_blocking, after_blocking * _PENALTY) if impairment > _MAX_LOCAL_IMPAIRMENT else after_blocking
    return value, {
        "activity_psnr": start,
        "blocking_db": start - after_blocking,
        "local_impairment_db": after_blocking - value,
    }
