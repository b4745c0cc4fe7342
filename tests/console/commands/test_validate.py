"""`validate` against Popovych's table 4.1 and SciPy."""

import tomllib

import pandas as pd
import pytest
from scipy import stats

from support.cli import call_json, run
from support.shared import shared
from vqstream.operators.settings import ChannelSettings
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
