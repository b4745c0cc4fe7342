"""`validate` against Popovych's table 4.1, SciPy, and data whose truth is known."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from support.cli import call_json, run
from support.shared import shared
from vqstream.operators.settings import ChannelSettings
from vqstream.operators.statistics.agreement import Panel, agreement, differences, williams
from vqstream.operators.statistics.fitting import fit_mapping
from vqstream.operators.statistics.mapping import MosMapping
from vqstream.schemas import InputError


@pytest.fixture
def table():
    return shared("tables/popovych-table-4-1.csv")


def ends(estimate):
    return estimate["value"], estimate["low"], estimate["high"]


def test_the_figures_of_table_4_1(table):
    metrics = call_json("validate", table)["metrics"].values()
    assert [round(each["raw_pearson"]["value"], 4) for each in metrics] == [0.2365, 0.3587, -0.3940]
    assert [round(each["free_cubic_r2"], 3) for each in metrics] == [0.066, 0.140, 0.166]
    assert [(each["k_b"]["count"], each["k_b"]["of"]) for each in metrics] == [(2, 9), (7, 9), (3, 9)]


@pytest.mark.parametrize("kind", ["cubic", "logistic"])
def test_the_statistics_agree_with_scipy(table, kind, tmp_path):
    data = pd.read_csv(table).assign(ci95=0.8)
    data.to_csv(tmp_path / "scores.csv", index=False)
    for name, found in call_json("validate", tmp_path / "scores.csv", "--mapping", kind)["metrics"].items():
        predicted = data[name].map(MosMapping(**found["mapping"]))
        for key, scores in (("pearson", predicted), ("raw_pearson", data[name])):
            expected = stats.pearsonr(scores, data.mos)
            assert ends(found[key]) == pytest.approx((expected.statistic, *expected.confidence_interval()), abs=1e-4)
        assert found["spearman"]["value"] == pytest.approx(stats.spearmanr(data[name], data.mos).statistic)
        assert found["rmse"]["value"] == pytest.approx((((predicted - data.mos) ** 2).sum() / (36 - 4)) ** 0.5)
        assert found["outlier_ratio"]["count"] == ((predicted - data.mos).abs() > 0.8).sum()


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


def test_from_votes_to_a_line_of_configuration(tmp_path):
    mos, scores = tmp_path / "mos.csv", tmp_path / "scores.csv"
    call_json("votes", shared("tables/votes-vqeg-hd3.csv"), "--out", mos)
    clips = pd.read_csv(mos).sample(frac=1, random_state=0)[2:]
    names = "coded/" + clips["clip"].str.replace(".avi", ".ts").str.upper()
    pd.DataFrame({"file": names, "model": "j240", "value": 20 + 5 * clips.mos}).to_csv(scores, index=False)
    lines = run("validate", scores, mos).stdout.splitlines()
    (setting,) = (line for line in lines if "j240.mos = " in line)
    options = ChannelSettings.read({"nodes": ["a", "b"], **tomllib.loads(setting)}).options("j240")
    assert options.as_mos(35) == pytest.approx(3, abs=1e-5)
    assert any("Outlier ratio" in line and "0 of 70" in line for line in lines)
    assert any("the other table lacks is left out (2 in all)" in line for line in lines)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("clip,psnr\na,30\nb,31", "row 1: no column is called 'mos' among 'clip', 'psnr'"),
        ("clip,mos\na,3\nb,4", "no column holds a metric's scores"),
        ("clip,psnr,mos\na,30,3\nb,31,4", "only 2 clips have both a score and a MOS"),
        ("clip,psnr,mos\n" + "".join(f"c{at},30,{at}\n" for at in range(6)), "every clip has the same score"),
        ("clip,psnr,mos,ci95\na,30,3,-1", "row 2, column 'ci95': a spread cannot be below 0"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "scores.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        call_json("validate", tmp_path / "scores.csv")


def test_a_configured_cubic_must_not_turn_back():
    mapping = {"kind": "cubic", "scores": [20, 50], "coefficients": [1, 8, -8, 0]}
    with pytest.raises(InputError, match=r"j240\.mos.*both rises and falls"):
        ChannelSettings.read({"nodes": ["a", "b"], "j240": {"mos": mapping}})
