"""Classes of content, each with a curve of quality against bit rate and a band (Popovych 2017, 4.3 and 4.4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vqstream.schemas.errors import InputError

_FAIR, _GOOD = 2.5, 3.5
"""The lowest MOS that rounds to each grade of the five-grade scale. A band runs from one to the other."""


@dataclass(frozen=True)
class ContentClass:
    """Quality is a·ln R + b at R Mbit/s, and should lie between `low` and `high`."""

    name: str
    a: float
    b: float
    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.a > 0:
            raise InputError(f"the quality of class {self.name!r} does not rise with its bit rate: a is {self.a:.3g}")
        if not self.low < self.high:
            raise InputError(f"the band of class {self.name!r} is empty: {self.low:g} is not below {self.high:g}")

    def quality(self, mbps: float) -> float:
        return self.a * math.log(mbps) + self.b

    def mbps(self, quality: float) -> float:
        """Infinite where a flat curve puts it past any float."""
        try:
            return math.exp((quality - self.b) / self.a)
        except OverflowError:
            return math.inf


PUBLISHED = (
    # For MS-SSIM and MPEG-2 at SD: a and b from table 4.5, and the band from table 4.6.
    ContentClass("1", 0.0033, 0.8870, 0.8893, 0.8916),
    ContentClass("2", 0.0052, 0.8496, 0.8532, 0.8568),
    ContentClass("3", 0.0139, 0.8913, 0.9009, 0.9106),
    ContentClass("4", 0.0031, 0.8123, 0.8144, 0.8166),
    ContentClass("5", 0.0211, 0.8736, 0.8882, 0.9114),
    ContentClass("6", 0.0006, 0.6648, 0.6656, 0.6659),
    ContentClass("7", 0.0180, 0.6887, 0.7136, 0.7210),
    ContentClass("8", 0.0113, 0.8095, 0.8251, 0.8297),
    ContentClass("9", 0.0173, 0.6527, 0.6766, 0.6837),
)


class Trial(NamedTuple):
    """One encoding of some content."""

    mbps: float
    quality: float
    mos: float | None = None


class FittedClass(NamedTuple):
    content: ContentClass
    r2: float
    """The share of the quality's variance that the curve explains."""
    band_from: str
    """`given`, `mos` or `rates`."""


def fit_class(name: str, trials: Sequence[Trial], band: tuple[float, float] | None = None) -> FittedClass:
    """Equation 4.3 by least squares. Unless it is given, the band lies between two bit rates on that curve."""
    rates, qualities = [trial.mbps for trial in trials], [trial.quality for trial in trials]
    if len(set(rates)) < 2:
        raise InputError(f"class {name!r} has only one bit rate, and a curve needs at least two")
    if len(set(qualities)) < 2:
        raise InputError(f"the quality of class {name!r} is {qualities[0]:g} at every bit rate")
    a, b = map(float, np.polyfit(np.log(rates), qualities, 1))
    r2 = float(np.corrcoef(np.log(rates), qualities)[0, 1] ** 2)
    if band:
        return FittedClass(ContentClass(name, a, b, *band), r2, "given")
    voted = _fair_to_good(trials)
    low, high = (a * math.log(mbps) + b for mbps in voted or _middle_third(min(rates), max(rates)))
    return FittedClass(ContentClass(name, a, b, low, high), r2, "mos" if voted else "rates")


def _fair_to_good(trials: Sequence[Trial]) -> tuple[float, float] | None:
    """The lowest rate that viewers found fair, and the lowest above it that they found good."""
    votes: dict[float, list[float]] = {}
    for trial in trials:
        if trial.mos is not None:
            votes.setdefault(trial.mbps, []).append(trial.mos)
    fair = min((mbps for mbps, mos in votes.items() if np.mean(mos) >= _FAIR), default=math.inf)
    good = min((mbps for mbps, mos in votes.items() if np.mean(mos) >= _GOOD and mbps > fair), default=None)
    return None if good is None else (fair, good)


def _middle_third(lowest: float, highest: float) -> tuple[float, float]:
    """Our choice where no viewer was asked. It is on the log scale, and leaves a controller room on both sides."""
    third = math.cbrt(highest / lowest)
    return lowest * third, highest / third
