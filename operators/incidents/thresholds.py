"""Where a model's score stops being acceptable."""

from typing import NamedTuple

_HYSTERESIS = {"dB": 1.0, "VMAF": 2.0, "MOS": 0.1, "VQM": 0.02, "index": 0.001}
"""Our choices, by unit: small beside the range of usable scores. Any other unit has none."""


def usual_hysteresis(unit: str) -> float:
    return _HYSTERESIS.get(unit, 0)


class Threshold(NamedTuple):
    model: str
    unit: str
    higher_is_better: bool
    value: float
    hysteresis: float
    min_duration_s: float

    def margin(self, score: float) -> float:
        """How far a score lies on the good side. Negative past the threshold."""
        return score - self.value if self.higher_is_better else self.value - score

    def fails(self, score: float, *, failing: bool = False) -> bool:
        """A score that is `failing` already must come back by the hysteresis."""
        return self.margin(score) < (self.hysteresis if failing else 0)

    def describe(self, score: float) -> str:
        moved = "fell" if self.higher_is_better else "rose"
        return f"{self.model} {moved} to {score:.4g} {self.unit}, past its threshold of {self.value:g}"
