"""`votes` against the sureal package, on the votes of Netflix's and VQEG's viewers."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sureal.dataset_reader import RawDatasetReader
from sureal.subjective_model import DmosModel, MosModel

from support.cli import call_json, refusal, run
from support.shared import shared
from vqstream.schemas import InputError

REFERENCES = {"votes-netflix-with-4-outliers.csv": "*fps.yuv", "votes-vqeg-hd3.csv": "*_hrc00_*"}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:sureal")


@pytest.fixture(params=REFERENCES)
def file(request):
    return shared(f"tables/{request.param}")


def sureal(model, table, is_reference=None, **options):
    sources = table[is_reference] if is_reference is not None else table.drop_duplicates("content_id")
    dataset = SimpleNamespace(
        ref_score=5.0,
        ref_videos=[{"content_id": row.content_id, "path": row.clip} for row in sources.itertuples()],
        dis_videos=[
            {"content_id": content, "asset_id": at, "path": clip, "os": votes}
            for at, (clip, content, *votes) in enumerate(table.itertuples(index=False))
        ],
    )
    return model(RawDatasetReader(dataset)).run_modeling(**options)


def column(result, name):
    return [clip[name] for clip in result["clips"]]


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("screen", ["sureal", "off"])
def test_mos_intervals_and_rejections_agree_with_sureal(file, screen, missing, tmp_path):
    table = pd.read_csv(file)
    table.iloc[:, 2:] = table.iloc[:, 2:].mask(np.random.default_rng(1).random(table.iloc[:, 2:].shape) < missing)
    table.to_csv(tmp_path / "votes.csv", index=False)
    printed = call_json("votes", tmp_path / "votes.csv", "--screen", screen)
    expected = sureal(MosModel, table, subject_rejection=screen != "off")
    assert column(printed, "mos") == pytest.approx(expected["quality_scores"], abs=1e-12)
    # sureal's normal quantile is 1.95996, and BT.500's is 1.96.
    assert column(printed, "ci95") == pytest.approx(np.array(expected["quality_scores_ci95"][0]) * 1.96 / 1.95996)
    rejected = expected.get("observer_rejected", [False] * len(printed["viewers"]))
    assert [viewer["rejected"] for viewer in printed["viewers"]] == rejected


def test_dmos_agrees_with_sureal(file):
    table, pattern = pd.read_csv(file), REFERENCES[file.name]
    expected = sureal(DmosModel, table, table["clip"].str.contains(pattern.strip("*"), regex=False))
    printed = call_json("votes", file, "--reference", pattern, "--screen", "off")
    assert column(printed, "dmos") == pytest.approx(expected["quality_scores"], abs=1e-12)


def test_a_dmos_has_the_interval_of_each_viewer_s_own_differences(tmp_path):
    (tmp_path / "votes.csv").write_text("clip,ann,bob,cy\nsource,5,4,3\ncoded,3,2,2\n")
    _, coded = call_json("votes", tmp_path / "votes.csv", "--reference", "source")["clips"]
    assert (coded["dmos"], coded["ci95"]) == pytest.approx((10 / 3, 1.96 * np.std([3, 3, 4], ddof=1) / 3**0.5))


def test_the_letter_of_bt500_keeps_a_close_case_and_both_rules_say_so():
    file = shared("tables/votes-netflix-with-4-outliers.csv")
    votes = pd.read_csv(file).iloc[:, 2:]
    mean, deviation = votes.mean(axis=1), votes.std(axis=1, ddof=1)
    centred = votes.sub(mean, axis=0)
    kurtosis = (centred**4).mean(axis=1) / (centred**2).mean(axis=1) ** 2
    far = deviation * np.where(kurtosis.between(2, 4), 2, 20**0.5)
    counts = list(zip(centred.ge(far, axis=0).sum(), centred.le(-far, axis=0).sum(), strict=True))
    result = call_json("votes", file, "--screen", "bt500")
    assert [(viewer["above"], viewer["below"]) for viewer in result["viewers"]] == counts
    assert [viewer["viewer"] for viewer in result["viewers"] if viewer["rejected"]] == ["viewer_26", "viewer_29"]
    assert "'viewer_28' is a close case: --screen sureal would reject them" in result["notes"]
    assert "'viewer_28' is a close case: --screen bt500 would keep them" in call_json("votes", file)["notes"]


def test_the_three_layouts_give_one_result(file, tmp_path):
    table = pd.read_csv(file).drop(columns="content_id")
    table.to_csv(tmp_path / "clips.csv", index=False)
    table.set_index("clip").T.to_csv(tmp_path / "viewers.csv", index_label="Subject")
    table.melt("clip", var_name="viewer", value_name="score").to_csv(tmp_path / "each.csv")
    first, *others = (call_json("votes", tmp_path / f"{name}.csv") for name in ("clips", "viewers", "each"))
    assert others == [first, first]


def test_a_clip_with_one_vote_or_none_has_no_interval(tmp_path):
    (tmp_path / "votes.csv").write_text("clip,v1,v2\na,4,n/a\nb,,\nc,1,2\n,,\nd,-,?\n")
    result = call_json("votes", tmp_path / "votes.csv")
    found = {clip["clip"]: (clip["mos"], clip["ci95"], clip["votes"]) for clip in result["clips"]}
    assert found == {"a": (4, None, 1), "c": (1.5, pytest.approx(0.98), 2), "d": (None, None, 0)}
    assert any("row 3: 'b' is not a row of data" in note for note in result["notes"])
    assert any("only 2 viewers count" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("last", "options", "cause"),
    [
        ("z,4,44", [], "row 22, column 'v2': 44 is outside the scale of 1 to 5"),
        ("z,4,good", [], "row 22, column 'v2': 'good' is not a number"),
        ("z,4,4", ["--scale", "5:1"], "not a scale"),
        ("z,4,4", ["--reference", "source"], "0 clips match 'source'"),
        ("z,4,4", ["--reference", "c*"], "20 clips match .* add a column 'content'"),
    ],
)
def test_refusals(tmp_path, last, options, cause):
    (tmp_path / "votes.csv").write_text("\n".join(["clip,v1,v2", *(f"c{at},3,4" for at in range(20)), last]))
    with pytest.raises(InputError, match=cause):
        call_json("votes", tmp_path / "votes.csv", *options)


def test_names_stay_text_and_the_input_is_never_overwritten(tmp_path):
    votes, out = tmp_path / "votes.csv", tmp_path / "mos.csv"
    votes.write_text("clip,v1,v2\n=1+1,3,4\n\x1b[2J,1,2\n")
    assert "\x1b" not in run("votes", votes, "--out", out).stdout
    assert out.read_text().splitlines()[1].startswith('"\'=1+1",3.5,')
    assert "would be lost" in refusal("votes", votes, "--out", votes)


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", "Новини"), ("cp1252", r"\u041d")])
def test_a_name_that_the_locale_cannot_spell_is_still_printed(tmp_path, encoding, shown):
    (tmp_path / "votes.csv").write_text("clip,v1,v2\nНовини,3,4\n", encoding="utf-8")  # noqa: RUF001
    assert shown in run("votes", tmp_path / "votes.csv", env={"PYTHONIOENCODING": encoding}).stdout
