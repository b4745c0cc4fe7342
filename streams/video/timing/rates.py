"""Chooses a stream's frame rate from its headers and its timestamps."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from vqstream.schemas.errors import InputError
from vqstream.schemas.timecode import MAX_RATE

from .clock import on_grid

_WHOLE = (24, 25, 30, 48, 50, 60, 100, 120)
_STANDARD = [Fraction(1000 * rate, divisor) for rate in _WHOLE for divisor in (1000, 1001)]
_HIGHEST_USUAL = 60
_LEAST_STEADY_SHARE = 0.4
_SPAN = 16
"""Steps over which a rate is measured, so that their jitter averages out."""

Times = Sequence[Fraction | None]


def standard_rate(rate: Fraction) -> Fraction:
    """29.97, or what a clock of milliseconds makes of it, means 30000/1001."""
    nearest = min(_STANDARD, key=lambda standard: abs(standard - rate))
    return nearest if abs(rate / nearest - 1) < 3e-4 else rate


def borne_out(stated: Iterable[Fraction | None], times: Times) -> Fraction | None:
    """The first stated rate on whose grid the timestamps lie, with some of them one period apart.

    Headers may give the field rate, a clock's rate, or the rate of the essence before it was stamped with another.
    """
    steps = _steps(times)
    rates = (rate for rate in stated if rate and rate <= MAX_RATE and (not steps or round(min(steps) * rate) == 1))
    return next((standard_rate(rate) for rate in rates if _fit(steps, rate)), None)


def choose_rate(stated: Sequence[Fraction | None], times: Times) -> Fraction:
    """A stated rate if the timestamps allow it, though they be uneven or leave frames out. Else their own."""
    if rate := borne_out(stated, times):
        return rate
    rates, steps = [rate for rate in stated if rate], _steps(times)
    if not steps:
        if not rates:
            raise InputError("it states no frame rate")
        return rates[0]
    span = max(1, min(_SPAN, len(steps) // 2))
    measured = span / median_low([sum(steps[at : at + span], Fraction(0)) for at in range(len(steps) - span + 1)])
    near = [rate for rate in rates if abs(rate / measured - 1) < 0.1]
    slowed = [rate for rate in rates if measured < rate <= _HIGHEST_USUAL]
    for rate in map(standard_rate, near or slowed):
        if rate in _STANDARD or sum(on_grid(step, 1 / rate) for step in steps) > len(steps) / 2:
            return rate
    for whole in reversed(_WHOLE):  # a camera that slows down in poor light
        single = [step for step in steps if abs(step * whole - 1) < 0.03]
        if len(single) >= _LEAST_STEADY_SHARE * len(steps) and len(single) > 4:
            return _nearest(len(single) / sum(single, Fraction(0)), _STANDARD, within=0.03)
    if _fit(steps, mean := len(steps) / sum(steps, Fraction(0))):
        return _nearest(mean, _STANDARD, within=0.002)
    return _nearest(measured, list(map(Fraction, _WHOLE)), within=0.04)


def _nearest(rate: Fraction, usual: list[Fraction], within: float) -> Fraction:
    nearest = min(usual, key=lambda each: abs(each - rate))
    if abs(rate / nearest - 1) < within:
        return nearest
    return Fraction(round(2 * rate), 2) if rate > 2 else 1 / (1 / rate).limit_denominator(10)


def _steps(times: Times) -> list[Fraction]:
    return [b - a for a, b in pairwise(times) if a is not None and b is not None and b > a]


def _fit(steps: Iterable[Fraction], rate: Fraction) -> bool:
    return all(on_grid(step, 1 / rate) for step in steps)
