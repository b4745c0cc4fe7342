"""Chooses a stream's frame rate from its headers and its timestamps."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from vqstream.schemas.errors import InputError
from vqstream.schemas.timecode import MAX_RATE

_STANDARD = [Fraction(1000 * rate, divisor) for rate in (24, 25, 30, 48, 50, 60, 100, 120) for divisor in (1000, 1001)]


def standard_rate(rate: Fraction) -> Fraction:
    """29.97, or what a clock of milliseconds makes of it, means 30000/1001."""
    nearest = min(_STANDARD, key=lambda standard: abs(standard - rate))
    return nearest if abs(rate / nearest - 1) < 3e-4 else rate


def choose_rate(stated: Iterable[Fraction | None], first_times: Sequence[Fraction | None]) -> Fraction:
    """The first stated rate that the timestamps bear out; failing that, the first.

    Headers may give the field rate, a clock's rate, or the rate of the essence before it was stamped with another.
    """
    rates = [rate for rate in stated if rate]
    if not rates:
        raise InputError("it states no frame rate")
    rates = [rate for rate in rates if rate <= MAX_RATE] or rates
    steps = [b - a for a, b in pairwise(first_times) if a is not None and b is not None and b > a]
    borne_out = (rate for rate in rates if steps and abs(median_low(steps) * rate - 1) < 0.1)
    return standard_rate(next(borne_out, rates[0]))
