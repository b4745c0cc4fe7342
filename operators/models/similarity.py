"""The window, constants and scale weights of SSIM and MS-SSIM.

Wang, Bovik, Sheikh and Simoncelli (2004) give the window and the constants; Wang, Simoncelli and Bovik (2003) the
weights of the scales.
"""

from collections.abc import Sequence

import numpy as np

from .decibels import PEAK

SIDE = 11
_BELL = np.exp(-((np.arange(SIDE) - SIDE // 2) ** 2) / (2 * 1.5**2))
GAUSSIAN = _BELL / _BELL.sum()
"""A window's weights along one axis."""
C1, C2 = (0.01 * PEAK) ** 2, (0.03 * PEAK) ** 2
_EXPONENTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])
SCALES = len(_EXPONENTS)


def scales_in(width: int, height: int) -> int:
    """How many of the scales still hold a window."""
    return sum(min(width, height) > (SIDE - 1) << scale for scale in range(SCALES))


def combine(terms: Sequence[float]) -> float:
    """MS-SSIM from each scale's mean term. Fewer scales share the whole weight.

    A term is negative where the pictures are opposites. It has no real power, and counts as 0.
    """
    exponents = _EXPONENTS[: len(terms)]
    return float(np.prod(np.clip(terms, 0, 1) ** (exponents * _EXPONENTS.sum() / exponents.sum())))


def scale_notes(model: str, scales: int) -> tuple[str, ...]:
    if scales == SCALES:
        return ()
    return (f"{model} uses {scales} of its {SCALES} scales: the pictures are too small for the others",)
