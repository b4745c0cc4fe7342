"""The quality metrics that a controller can use, and how each relates to distortion."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..models.decibels import psnr

_LEAST_LOSS = 1e-6


class ControlMetric(NamedTuple):
    column: str
    """A column of `frames`. A window's score follows from its mean."""
    score: Callable[[float], float]
    top: float
    fidelity: Callable[[float], float]
    """-ln of a score's distortion. Unlike MS-SSIM itself, it is near linear in the logarithm of the bit rate."""
    perfect: float
    """From this score up there is next to no loss, as on a flat picture."""


def _index(column: str) -> ControlMetric:
    return ControlMetric(column, float, 1, lambda index: -math.log(max(1 - index, _LEAST_LOSS)), 0.9995)


CONTROL_METRICS = {
    "ms-ssim": _index("ms_ssim_index"),
    "rr-ms-ssim": _index("rr_ms_ssim_index"),
    "j240": ControlMetric(
        "j240_mse", lambda mse: float(psnr(mse)), 100, lambda decibels: decibels * math.log(10) / 10, 60
    ),
}
