"""Mappings from scores to MOS, against SciPy and curves that are known."""

import numpy as np
import pytest
from scipy import optimize

from vqstream.operators.settings import ChannelSettings
from vqstream.operators.statistics.fitting import fit_mapping
from vqstream.schemas import InputError


@pytest.mark.parametrize("seed", range(8))
def test_no_monotonic_cubic_fits_better(seed):
    chance, grid = np.random.default_rng(seed), np.linspace(0, 1, 201)
    scores = np.array([0, 1, *chance.random(28)])
    mos = np.polyval(chance.normal(size=4) * 5, scores) + chance.normal(size=30) * 0.3
    mapping = fit_mapping("cubic", scores, mos)
    steps = np.diff(list(map(mapping, grid)))
    assert steps.min() > -1e-6 or steps.max() < 1e-6

    def error(curve):
        return np.sum((np.polyval(curve, scores) - mos) ** 2)

    def constrained(sign):
        slopes = {"type": "ineq", "fun": lambda curve: sign * np.polyval(np.polyder(curve), grid)}
        return optimize.minimize(error, [0, 0, sign, 0], constraints=slopes, tol=1e-10).fun

    assert error(mapping.coefficients[::-1]) == pytest.approx(min(constrained(1), constrained(-1)), rel=1e-3)


@pytest.mark.parametrize(("worst", "best"), [(1, 5), (4.8, 1.2)])
def test_a_logistic_is_recovered(worst, best):
    scores = np.linspace(20, 50, 40)
    mos = worst + (best - worst) / (1 + np.exp(-0.3 * (scores - 33)))
    mapping = fit_mapping("logistic", scores, mos)
    assert list(map(mapping, scores)) == pytest.approx(mos, abs=1e-4)
    assert (mapping(-1e9), mapping(1e9)) == pytest.approx((mos[0], mos[-1]), abs=1e-4)


def test_a_configured_cubic_must_not_turn_back():
    mapping = {"kind": "cubic", "scores": [20, 50], "coefficients": [1, 8, -8, 0]}
    with pytest.raises(InputError, match=r"j240\.mos.*both rises and falls"):
        ChannelSettings.read({"nodes": ["a", "b"], "j240": {"mos": mapping}})
