"""Agreement of metrics with MOS: correlation, RMSE, outlier ratio, and the significance of differences."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats

from vqstream.schemas.errors import InputError

from .fitting import PARAMETERS, Values, fit_mapping, free_cubic
from .mapping import Kind, MosMapping
from .opinions import Z_95

MIN_CLIPS = PARAMETERS + 1
_SIGNIFICANCE = 0.05


class Panel(NamedTuple):
    """The subjective scores of each clip. Here and in a metric's scores, NaN is a value that is missing."""

    mos: Values
    ci95: Values
    ladders: Sequence[Sequence[int]]
    """For each sequence that was coded at several bit rates: its clips, from the lowest rate up."""


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    """The ends of its 95% interval."""


@dataclass(frozen=True)
class Share(Estimate):
    count: int
    of: int


@dataclass(frozen=True)
class Agreement:
    clips: int
    mapping: MosMapping
    pearson: Estimate
    rmse: Estimate
    outlier_ratio: Share | None
    """These three are of the mapped scores, and the rest of the scores as they came."""
    spearman: Estimate
    raw_pearson: Estimate
    k_b: Share | None
    free_cubic_r2: float


@dataclass(frozen=True)
class Difference:
    better: str
    worse: str
    p: float
    significant: bool


def agreement(scores: Values, panel: Panel, kind: Kind) -> Agreement:
    known = ~np.isnan(scores + panel.mos)
    given, mos, ci95, clips = scores[known], panel.mos[known], panel.ci95[known], int(known.sum())
    if clips < MIN_CLIPS:
        raise InputError(f"only {clips} clips have both a score and a MOS, and a mapping needs {MIN_CLIPS}")
    if not (np.ptp(given) and np.ptp(mos)):
        raise InputError(f"every clip has the same {'MOS' if np.ptp(given) else 'score'}")
    mapping = fit_mapping(kind, given, mos)
    predicted = _mapped(mapping, given)
    spearman = _correlation(stats.rankdata(given), stats.rankdata(mos))
    return Agreement(
        clips,
        mapping,
        pearson=_fisher(_correlation(predicted, mos), clips),
        rmse=_rmse(predicted - mos),
        outlier_ratio=_share((abs(predicted - mos) > ci95)[~np.isnan(ci95)].tolist()),
        spearman=_fisher(spearman, clips, variance=1 + spearman**2 / 2),  # Bonett and Wright's
        raw_pearson=_fisher(_correlation(given, mos), clips),
        k_b=_consistency(scores if spearman >= 0 else -scores, panel),
        free_cubic_r2=_correlation(free_cubic(given, mos), mos) ** 2,
    )


def differences(scores: Mapping[str, Values], found: Mapping[str, Agreement], mos: Values) -> list[Difference]:
    """Each pair of metrics, on the clips that both scored. Holm's method allows for the number of pairs."""
    predicted = {name: _mapped(each.mapping, scores[name]) for name, each in found.items()}
    tests = []
    for pair in combinations(found, 2):
        known = ~np.isnan(mos + scores[pair[0]] + scores[pair[1]])
        if known.sum() >= MIN_CLIPS:
            r = {name: _correlation(predicted[name][known], mos[known]) for name in pair}
            better, worse = sorted(pair, key=r.__getitem__, reverse=True)
            between = _correlation(predicted[better][known], predicted[worse][known])
            tests.append((williams(r[better], r[worse], between, int(known.sum())), better, worse))
    results, least = [], 0.0
    for rank, (p, better, worse) in enumerate(sorted(tests)):
        least = max(least, min(1.0, p * (len(tests) - rank)))
        results.append(Difference(better, worse, least, least < _SIGNIFICANCE))
    return results


def williams(first: float, second: float, between: float, clips: int) -> float:
    """The two-sided p of a difference in two correlations with the same MOS, from metrics that correlate `between`."""
    determinant = 1 - first**2 - second**2 - between**2 + 2 * first * second * between
    spread = 2 * determinant * (clips - 1) / (clips - 3) + ((first + second) / 2) ** 2 * (1 - between) ** 3
    if between > 1 - 1e-9 or spread <= 0:  # one metric under two names
        return 1.0
    t = (first - second) * math.sqrt((clips - 1) * (1 + between) / spread)
    return float(2 * stats.t.sf(abs(t), clips - 3))


def _mapped(mapping: MosMapping, scores: Values) -> Values:
    return np.array(list(map(mapping, scores.tolist())))


def _correlation(x: Values, y: Values) -> float:
    """Pearson's r, or 0 where either series is constant."""
    return float(np.corrcoef(x, y)[0, 1]) if np.ptp(x) and np.ptp(y) else 0.0


def _fisher(r: float, clips: int, variance: float = 1) -> Estimate:
    if abs(r) >= 1:
        return Estimate(r, r, r)
    reach = Z_95 * math.sqrt(variance / (clips - 3))
    return Estimate(r, math.tanh(math.atanh(r) - reach), math.tanh(math.atanh(r) + reach))


def _rmse(errors: Values) -> Estimate:
    freedom = len(errors) - PARAMETERS
    divisors = (freedom, *stats.chi2.ppf([0.975, 0.025], freedom))
    return Estimate(*(math.sqrt(errors @ errors / divisor) for divisor in divisors))


def _share(outcomes: Sequence[bool]) -> Share | None:
    if not outcomes:
        return None
    count, of = sum(outcomes), len(outcomes)
    low, high = stats.binomtest(count, of).proportion_ci(method="wilson")
    return Share(count / of, float(low), float(high), count, of)


def _consistency(like_mos: Values, panel: Panel) -> Share | None:
    """k_B of Popovych (2017), section 4.1: the sequences whose score improves at every step of bit rate."""
    steps = [panel.mos[higher] - panel.mos[lower] for ladder in panel.ladders for lower, higher in pairwise(ladder)]
    quality = like_mos if np.nansum(steps) >= 0 else -like_mos  # some tests grade the damage, so that less is better
    ladders = (quality[list(ladder)] for ladder in panel.ladders)
    scored = (ladder[~np.isnan(ladder)] for ladder in ladders)
    return _share([bool(np.all(np.diff(ladder) > 0)) for ladder in scored if len(ladder) > 1])
