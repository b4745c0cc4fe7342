"""Intervals and tests of significance, on data whose truth is known."""

import numpy as np
import pytest

from vqstream.operators.statistics.agreement import Panel, agreement, differences, williams


def test_intervals_hold_the_truth_19_times_in_20():
    chance, held = np.random.default_rng(0), []
    spearman = 6 / np.pi * np.arcsin(0.8 / 2)  # of a bivariate normal
    for _ in range(300):
        scores = chance.normal(size=60)
        found = agreement(scores, Panel(0.8 * scores + 0.6 * chance.normal(size=60), np.full(60, 0.6), []), "cubic")
        pairs = (found.raw_pearson, 0.8), (found.pearson, 0.8), (found.spearman, spearman), (found.rmse, 0.6)
        held.append([each.low <= truth <= each.high for each, truth in pairs])
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.035)


def test_equal_metrics_are_told_apart_one_time_in_20():
    chance, alarms = np.random.default_rng(0), 0
    for _ in range(2000):
        r = np.corrcoef(chance.normal(size=40) + 0.5 * chance.normal(size=(3, 40)))
        alarms += williams(r[0, 1], r[0, 2], r[1, 2], 40) < 0.05
    assert alarms / 2000 == pytest.approx(0.05, abs=0.012)


def test_a_better_metric_is_found_and_a_renamed_one_is_not():
    chance = np.random.default_rng(0)
    mos = chance.uniform(1, 5, 60)
    good = mos + 0.2 * chance.normal(size=60)
    scores = {"poor": mos + chance.normal(size=60), "good": good, "renamed": 7 - 2 * good}
    found = {name: agreement(each, Panel(mos, np.full(60, np.nan), []), "cubic") for name, each in scores.items()}
    told = {(test.better, test.worse) for test in differences(scores, found, mos) if test.significant}
    assert told == {("good", "poor"), ("renamed", "poor")}
