"""Decides the bit rate and quantiser after a window, by a control law within limits on rate and step."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from vqstream.schemas.control import Reason

from .laws import Curve, Learnt, Measurement, Published
from .metrics import CONTROL_METRICS
from .settings import LawSettings

_AT_LIMIT = 0.02
"""A bit rate this near to a limit is at it."""
_FALLING = 0.8


class ControlVerdict(NamedTuple):
    """The last fields of a `DecisionRow`."""

    reason: Reason
    details: str
    band_low: float | None = None
    band_high: float | None = None
    new_kbit_per_s: float | None = None
    quantiser_multiplier: float | None = None


@dataclass(slots=True)
class ControllerState:
    curve: Curve = field(default_factory=Curve)
    last: Measurement | None = None


class Controller:
    def __init__(self, settings: LawSettings, model: str, state: ControllerState | None = None) -> None:
        self._settings, self._model, self._metric = settings, model, CONTROL_METRICS[model]
        self._state = state or ControllerState()
        self._law: Learnt | Published = Published(settings)
        if settings.law == "learnt":
            assert settings.band
            self._law = Learnt(settings.band, self._metric, self._state.curve)

    def decide(self, window: Measurement, applied: float = 1) -> ControlVerdict:
        """`applied` is what the quantiser was multiplied by since the window that was last decided."""
        state, settings = self._state, self._settings
        before, state.last = state.last, window
        if before:
            state.curve.learn(self._metric, before, window, applied)
        band = low, high = self._law.band(window)
        room = [math.log(limit / window.kbit_per_s) for limit in (settings.min_kbit_per_s, settings.max_kbit_per_s)]
        found = f"{self._model} is {window.quality:.4g} at {window.kbit_per_s:.0f} kbit/s"
        if window.quality >= low and room[1] >= 0 and self._is_flat(before, window, applied):
            return ControlVerdict(Reason.FLAT, f"{found}: the picture has no detail to lose", *band)
        if low <= window.quality <= high:
            if abs(growth := _clamp(0, *room)) <= _AT_LIMIT:
                return ControlVerdict(Reason.IN_BAND, found, *band)
            details = f"{found}, which is past {_limit(growth < 0)}"
            return ControlVerdict(Reason.RATE_LIMIT, details, *band, *self._change(window, growth, limited=True))

        under = window.quality < low
        found += f", {'below' if under else 'above'} the band of {low:g} to {high:g}"
        to_edge, to_middle = (self._law.growth(window, aim) for aim in (low if under else high, (low + high) / 2))
        growth = _clamp(to_middle, *room)
        change = self._change(window, growth, limited=growth != to_middle)
        if to_edge > room[1] if under else to_edge < room[0]:
            return ControlVerdict(Reason.UNREACHABLE, f"{found}, which lies past {_limit(under)}", *band, *change)
        return ControlVerdict(
            Reason.LOW if under else Reason.HIGH, f"{found}; {self._law.describe(window)}", *band, *change
        )

    def forget(self) -> None:
        """Learn nothing from the next window: it will not measure the last change."""
        self._state.last = None

    def _change(self, window: Measurement, growth: float, *, limited: bool) -> tuple[float, float]:
        """The new bit rate, and the multiplier."""
        if limited and abs(growth) <= _AT_LIMIT:
            return window.kbit_per_s * math.exp(growth), 1.0
        step, curve = self._settings.max_step, self._state.curve
        # The published formula changes the quantiser even for an unchanged rate, so it cannot hold one at a limit.
        by_curve = limited or self._settings.law == "learnt"
        most = math.log(step) * (min(1, curve.elasticity) if by_curve else 1)
        growth = _clamp(growth, -most, most)
        multiplier = (curve if limited else self._law).multiplier(growth)
        return window.kbit_per_s * math.exp(growth), _clamp(multiplier, 1 / step, step)

    def _is_flat(self, before: Measurement | None, window: Measurement, applied: float) -> bool:
        """Black is coded without loss by any quantiser. One that went on growing would wreck the next scene."""
        perfect = self._metric.perfect
        if before is None or window.quality < perfect or applied < 1:
            return False
        return before.quality < perfect or window.kbit_per_s > _FALLING * before.kbit_per_s


def _clamp(value: float, least: float, most: float) -> float:
    return max(least, min(value, most))


def _limit(upper: bool) -> str:
    return "max_kbit_per_s" if upper else "min_kbit_per_s"
