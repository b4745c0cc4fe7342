"""From each frame's damage to J.341's score: jerkiness, steady and transient degradations, and their product.

A series has one value for each frame. Every frame is displayed for `frame_s`, repeats included.
"""

from math import ceil, exp
from typing import NamedTuple

import numpy as np

from ..descriptor import Measures
from . import chosen
from .chosen import Knee

_REPEAT_LEVELS = 0.01
_STEADY_DIFFERENCE = Knee(4.0, 0.05, 0.2)
_TRANSIENT_DIFFERENCE = Knee(4.0, 0.1, 0.4)
_TRANSIENT_JERKINESS = Knee(0.048, 0.2, 40.0)
_MEMORY_S = 1.0


class Qualities(NamedTuple):
    """Q_cod, Q_t and Q_fq, each from 0 to 1."""

    coding: float
    fluency: float
    steadiness: float

    @property
    def mos(self) -> float:
        return 4 * self.coding * self.fluency * self.steadiness + 1


def s_curve(values: Measures, knee: Knee) -> Measures:
    """Rises from the origin as a power, passes through the knee, and tends to 1 as a logistic curve."""
    below = knee.y * (values.clip(0, knee.x) / knee.x) ** (knee.slope * knee.x / knee.y)
    span = 2 * (1 - knee.y)
    above = span / (1 + np.exp(-4 * knee.slope / span * (values - knee.x).clip(0))) + 1 - span
    curve: Measures = np.where(values <= knee.x, below, above)
    return curve


def repetition(motion: Measures) -> Measures:
    """The probability that a frame repeats the one before. This follows the words: the printed ramp is upside down."""
    return np.clip(1.5 - motion / _REPEAT_LEVELS, 0, 1)


def jerkiness(repeats: Measures, jumps: Measures, frame_s: float) -> Measures:
    """Each hold's length in seconds, weighted by its visibility, at its last frame.

    `jumps` has the motion at each frame, and then one more value: the jump that would end the last frame's hold.
    """
    fresh = [1.0, *(1 - repeats[1:]).tolist(), 1.0]
    out = np.zeros(len(repeats))
    for start in range(len(repeats)):
        lasting, end = fresh[start], start + 1
        while lasting:
            hold_s = (end - start) * frame_s
            weight = _logistic(chosen.HOLD_PER_S * hold_s) * _logistic(chosen.JUMP_PER_LEVEL * jumps[end])
            out[end - 1] += lasting * fresh[end] * hold_s * weight
            lasting, end = lasting * (1 - fresh[end]), end + 1
    return out


def lingering(damage: Measures, frame_s: float) -> Measures:
    """Transient damage as it stays in a viewer's mind: a peak that fades, so that close events share one tail."""
    frames = chosen.FLASH_S / frame_s
    weights = (frames - np.arange(ceil(frames))).clip(0, 1) / frames
    kept, level, out = exp(-frame_s / _MEMORY_S), 0.0, []
    for value in np.convolve(damage, weights)[: len(damage)].tolist():
        level = max(value, kept * level + (1 - kept) * value)
        out.append(level)
    return np.array(out)


def qualities(
    dissimilarity: Measures, difference: Measures, blockiness: Measures, jerks: Measures, frame_s: float
) -> Qualities:
    steady = (
        (1 - s_curve(dissimilarity, chosen.STEADY_DISSIMILARITY))
        * (1 - s_curve(difference, _STEADY_DIFFERENCE))
        * (1 - s_curve(blockiness, chosen.BLOCKINESS))
    )
    usual = _typical(jerks)
    transient = (
        (1 - _transient(dissimilarity, chosen.TRANSIENT_DISSIMILARITY))
        * (1 - _transient(difference, _TRANSIENT_DIFFERENCE))
        * (1 - s_curve(jerks - usual, _TRANSIENT_JERKINESS._replace(x=max(_TRANSIENT_JERKINESS.x, usual))))
    )
    return Qualities(
        coding=float(steady.mean()),
        fluency=max(0.0, 1 - float(jerks.mean()) / frame_s),
        steadiness=1 - float(lingering(1 - transient, frame_s).mean()),
    )


def _transient(damage: Measures, knee: Knee) -> Measures:
    """Of what exceeds the window's typical level. The knee moves halfway to that level."""
    usual = _typical(damage)
    return s_curve(damage - usual, knee._replace(x=(usual + knee.x) / 2))


def _typical(series: Measures) -> float:
    low, high = chosen.TYPICAL_QUANTILES
    return float(np.sort(series)[int(low * len(series)) : ceil(high * len(series))].mean())


def _logistic(value: float) -> float:
    """From 0 at 0, towards 1."""
    floor = 1 / (1 + exp(chosen.LOGISTIC_MIDDLE))
    return (1 / (1 + exp(chosen.LOGISTIC_MIDDLE - value)) - floor) / (1 - floor)
