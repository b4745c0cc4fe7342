"""Fits a monotonic cubic or logistic mapping from scores to MOS, by least squares."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, nnls
from scipy.special import expit

from .mapping import Kind, MosMapping

Values = NDArray[np.float64]

PARAMETERS = 4
"""Of either curve."""

_DIGITS = 7
_LEVEL_POINTS = np.linspace(0, 1, 1001)
_STEEPEST, _FURTHEST_ASYMPTOTE = 100, 10
"""Our limits on a logistic, the second in spans of the MOS. Points near a step or a line drive it to infinity."""


def fit_mapping(kind: Kind, scores: Values, mos: Values) -> MosMapping:
    """Its digits are cut to those that are printed, so a configuration gives exactly what was validated."""
    lowest, highest = float(scores.min()), float(scores.max())
    fit = _monotonic_cubic if kind == "cubic" else _logistic
    a, b, c, d = (float(f"{each:.{_DIGITS}g}") for each in fit((scores - lowest) / (highest - lowest), mos))
    return MosMapping(kind=kind, scores=(lowest, highest), coefficients=(a, b, c, d))


def free_cubic(scores: Values, mos: Values) -> Values:
    """What a cubic predicts if it may turn back: equation 4.1 of Popovych (2017)."""
    powers = np.vander((scores - scores.min()) / np.ptp(scores), PARAMETERS)
    return np.asarray(powers @ np.linalg.lstsq(powers, mos)[0])


def _monotonic_cubic(t: Values, mos: Values) -> Values:
    """A slope that is nowhere negative from 0 to 1 is a sum of t·(1 - t) and squares (t - s)², none weighted below 0.

    So the fit is one of non-negative least squares, which needs no first guess and has no local minimum.
    """
    s = _LEVEL_POINTS
    integrals = np.column_stack([[0, 1 / 2, -1 / 3], np.array([s**2, -s, np.full_like(s, 1 / 3)])])
    powers = np.column_stack([t, t**2, t**3])
    q, r = np.linalg.qr(powers - powers.mean(axis=0))
    fits = {sign: nnls(sign * r @ integrals, q.T @ (mos - mos.mean())) for sign in (1, -1)}
    sign = min(fits, key=lambda each: fits[each][1])
    rest = sign * integrals @ fits[sign][0]
    return np.array([np.mean(mos - powers @ rest), *rest])


def _logistic(t: Values, mos: Values) -> Values:
    span = np.ptp(mos)
    grades = (mos - mos.min()) / span

    def errors(curve: Values) -> Values:
        a, b, c, d = curve
        return np.asarray(a + (b - a) * expit(c * (t - d)) - grades)

    far = _FURTHEST_ASYMPTOTE
    bounds = ([-far, -far, 0, -1], [1 + far, 1 + far, _STEEPEST, 2])
    ends = (0, 1) if np.cov(t, mos)[0, 1] >= 0 else (1, 0)
    starts = product((3, 30), np.quantile(t, [0.1, 0.3, 0.5, 0.7, 0.9]))
    fits = (least_squares(errors, [*ends, *start], bounds=bounds, x_scale=[1, 1, 10, 1]) for start in starts)
    a, b, c, d = min(fits, key=lambda fit: fit.cost).x
    return np.array([mos.min() + a * span, mos.min() + b * span, c, d])
