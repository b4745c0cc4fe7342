"""The two laws. Each says which band holds, what bit rate would give a quality, and what quantiser that rate.

Ratios are kept as natural logarithms, since a flat curve asks for ones that no float can hold.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .content_classes import ContentClass
from .metrics import ControlMetric
from .settings import Band, LawSettings

_GAINS, _ELASTICITIES = (0.3, 3.0), (0.15, 2.0)
"""What a change of quantiser can do. A response outside these came of a change of scene, or of none at the encoder."""
_NOISE = 0.3
"""The step that tells as much as the content's own drift from one window to the next hides."""
_MOST_WEIGHT = 0.5


class Measurement(NamedTuple):
    quality: float
    kbit_per_s: float


class Law(Protocol):
    def band(self, window: Measurement) -> Band: ...

    def growth(self, window: Measurement, quality: float) -> float:
        """ln of the ratio by which the bit rate must change to give a quality."""

    def multiplier(self, growth: float) -> float:
        """Of the quantiser, for such a change. It may be infinite."""

    def describe(self, window: Measurement) -> str: ...


@dataclass(slots=True)
class Curve:
    """How the stream answers its quantiser q. It starts as MPEG-2 and H.264 do on ordinary footage."""

    gain: float = 1.2
    """Distortion goes as q to this power."""
    elasticity: float = 0.9
    """The bit rate goes as 1/q to this power."""

    def learn(self, gauge: ControlMetric, before: Measurement, after: Measurement, multiplier: float) -> None:
        """From two windows, between which the quantiser was multiplied."""
        if not (step := -math.log(multiplier)):
            return
        gain = (gauge.fidelity(after.quality) - gauge.fidelity(before.quality)) / step
        elasticity = math.log(after.kbit_per_s / before.kbit_per_s) / step
        if _GAINS[0] <= gain <= _GAINS[1] and _ELASTICITIES[0] <= elasticity <= _ELASTICITIES[1]:
            weight = _MOST_WEIGHT * step**2 / (step**2 + _NOISE**2)
            self.gain += weight * (gain - self.gain)
            self.elasticity += weight * (elasticity - self.elasticity)

    def multiplier(self, growth: float) -> float:
        return math.exp(-growth / self.elasticity)


class Learnt:
    def __init__(self, band: Band, gauge: ControlMetric, curve: Curve) -> None:
        self._band, self._gauge, self._curve = band, gauge, curve

    def band(self, window: Measurement) -> Band:
        return self._band

    def growth(self, window: Measurement, quality: float) -> float:
        return (self._gauge.fidelity(quality) - self._gauge.fidelity(window.quality)) / self._slope

    def multiplier(self, growth: float) -> float:
        return self._curve.multiplier(growth)

    def describe(self, window: Measurement) -> str:
        return f"twice the bit rate gives {2**-self._slope:.0%} of the distortion"

    @property
    def _slope(self) -> float:
        return self._curve.gain / self._curve.elasticity


class Published:
    """Popovych (2017), sections 3.5 and 4.5."""

    def __init__(self, settings: LawSettings) -> None:
        self._settings = settings

    def band(self, window: Measurement) -> Band:
        content = self._nearest(window)
        return self._settings.band or (content.low, content.high)

    def growth(self, window: Measurement, quality: float) -> float:
        """Equation 4.6."""
        return (quality - window.quality) / self._nearest(window).a

    def multiplier(self, growth: float) -> float:
        """Equation 4.8, both of whose cases come to this. By it, no quantiser brings the rate below `beta`."""
        room = math.exp(growth) - self._settings.beta
        return self._settings.alpha / room if room > 0 else math.inf

    def describe(self, window: Measurement) -> str:
        return f"class {self._nearest(window).name}"

    def _nearest(self, window: Measurement) -> ContentClass:
        """The text says only "by least distance". Its two axes have no common unit, so ours is in quality alone."""
        mbps = window.kbit_per_s / 1000
        return min(self._settings.classes, key=lambda content: abs(content.quality(mbps) - window.quality))
