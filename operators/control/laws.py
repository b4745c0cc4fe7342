"""The two control laws. Each gives a quality band, the bit rate for a quality, and the quantiser for that rate.

Ratios are kept as natural logarithms, since a flat curve asks for ones that no float can hold. `growth` is ln of
the ratio by which the bit rate must change, and `multiplier` is the factor on the quantiser that gives it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .content_classes import ContentClass
from .metrics import ControlMetric
from .settings import Band, LawSettings

_GAINS, _ELASTICITIES = (0.3, 3.0), (0.15, 2.0)
"""What a change of quantiser can do. A response outside these came of a change of scene, or of none at the encoder."""
_NOISE = 0.3
"""The step in ln q whose effect equals the content's own drift from one window to the next."""
_MOST_WEIGHT = 0.5


class Measurement(NamedTuple):
    quality: float
    kbit_per_s: float


@dataclass(slots=True)
class Curve:
    """How the stream responds to its quantiser q. It starts as MPEG-2 and H.264 do on ordinary footage."""

    gain: float = 1.2
    """Distortion goes as q to this power."""
    elasticity: float = 0.9
    """The bit rate goes as 1/q to this power."""

    def learn(self, metric: ControlMetric, before: Measurement, after: Measurement, multiplier: float) -> None:
        """From two windows, between which the quantiser was multiplied."""
        if not (step := -math.log(multiplier)):
            return
        gain = (metric.fidelity(after.quality) - metric.fidelity(before.quality)) / step
        elasticity = math.log(after.kbit_per_s / before.kbit_per_s) / step
        if _GAINS[0] <= gain <= _GAINS[1] and _ELASTICITIES[0] <= elasticity <= _ELASTICITIES[1]:
            weight = _MOST_WEIGHT * step**2 / (step**2 + _NOISE**2)
            self.gain += weight * (gain - self.gain)
            self.elasticity += weight * (elasticity - self.elasticity)

    def multiplier(self, growth: float) -> float:
        return math.exp(-growth / self.elasticity)


class Learnt:
    """Follows a `Curve` that is fitted to the stream's own responses."""

    def __init__(self, band: Band, metric: ControlMetric, curve: Curve) -> None:
        self._band, self._metric, self._curve = band, metric, curve

    def band(self, window: Measurement) -> Band:
        return self._band

    def growth(self, window: Measurement, quality: float) -> float:
        return (self._metric.fidelity(quality) - self._metric.fidelity(window.quality)) / self._slope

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
        """The text says only "by least distance". Its two axes have no common unit, so we use quality alone."""
        mbps = window.kbit_per_s / 1000
        return min(self._settings.classes, key=lambda content: abs(content.quality(mbps) - window.quality))
