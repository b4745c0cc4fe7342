"""From edge error to EPSNR, with the adjustments of Annex A, clause 2.4, in their printed order.

The allowance for busy content is left out. It needs an NHFE above 1.3, on a scale that the text does not define, and
on our scale it cannot pass 1.07.
"""

from typing import NamedTuple

from ..decibels import psnr

LOWEST, HIGHEST = 15.0, 48.0


class WindowMeasures(NamedTuple):
    mse: float
    frames: int
    frozen: int
    longest_freeze: float
    sharpness: float
    """The processed NHFE over the source's."""
    blocking: float


def epsnr(measures: WindowMeasures, *, spatial_rules: bool = True) -> tuple[float, dict[str, float]]:
    """The score, and the decibels that it starts from and loses."""
    # The upper bound comes first, which changes no score, so that no loss is reported that the score does not show.
    edge = float(psnr(measures.mse))
    value = float(psnr(measures.mse * measures.frames / (measures.frames - measures.frozen)))
    steps = [min(edge, HIGHEST), min(value, HIGHEST)]
    steps.append(min(steps[-1], _blur_cap(measures.sharpness)) if spatial_rules else steps[-1])
    steps.append(steps[-1] - _blocking_loss(steps[-1], measures.blocking) if spatial_rules else steps[-1])
    steps.append(min(steps[-1], _freeze_cap(measures.longest_freeze)))
    start, repeats, blur, blocking, freeze = steps
    return max(freeze, LOWEST), {
        "edge_psnr": start,
        "blur_db": repeats - blur,
        "blocking_db": blur - blocking,
        "freeze_db": start - repeats + blocking - freeze,
    }


def _blur_cap(sharpness: float) -> float:
    for limit, cap in (0.5, 26), (0.6, 32), (0.7, 36):
        if sharpness < limit:
            return cap
    return 23 if sharpness > 1.2 else 25 if sharpness > 1.1 else HIGHEST


def _blocking_loss(value: float, blocking: float) -> float:
    if blocking <= 1.4 or value >= 35:
        return 0
    if 20 <= value < 25:
        return 1.086094 * blocking + 0.601316
    if value < 30:  # as printed, this takes in values below 20
        return 0.577891 * blocking + 3.158586
    return 0.223573 * blocking + 3.125441


def _freeze_cap(frames: float) -> float:
    return 28 if frames > 22 else 34 if frames > 10 else HIGHEST
