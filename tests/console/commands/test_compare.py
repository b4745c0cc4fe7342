"""`compare` as a gate."""

import json
import re

import pytest

from support.cli import call_json, run
from support.on_air import spoilt
from support.tables import read_table
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.schemas import InputError
from vqstream.streams import compare
from vqstream.streams.comparison.gate import Gate


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("gate"), footage()
    shown = {"source": frames, **{fault: spoilt(frames, fault, 25, 25) for fault in ("low_quality", "black")}}
    shown["other"] = footage("city_405p25.mpg")
    paths = {name: write_clip(folder / f"{name}.mkv", each, **LOSSLESS) for name, each in shown.items()}
    return paths | {"coded": write_clip(folder / "coded.mkv", frames, crf=23)}


def test_one_bad_second_fails_a_clip_that_passes_on_average(clips, tmp_path):
    arguments = "--set", "j240.threshold=24", "--json", "--out", tmp_path
    result = json.loads(run("compare", clips["source"], clips["low_quality"], *arguments, status=1).stdout)
    assert result["scores"]["j240"]["value"] > 24
    (event,), (missed,) = result["events"], result["missed"]
    assert (event["kind"], event["model"], event["duration_s"]) == ("low_quality", "j240", 1)
    worst = re.fullmatch(r"at 00:00:01:00, j240 fell to (.*) dB, past its threshold of 24", missed)[1]
    truth = true_psnr(footage()[25:50], read_clip(clips["low_quality"])[25:50])
    assert float(worst) == pytest.approx(truth, abs=0.2)
    assert [row["within_threshold"] for row in read_table(tmp_path, "scores")] == [True, False, True, True]


def test_a_default_threshold_reports_and_does_not_fail(clips):
    assert "low_quality, 25 frames: j240 fell to" in run("compare", clips["source"], clips["low_quality"]).stdout


@pytest.mark.parametrize(
    ("clip", "model", "threshold", "missed"),
    [
        ("coded", "j240", 30, None),
        ("coded", "j240", 60, "over the whole clip, j240 fell to"),
        ("coded", "msad", 10, None),
        ("coded", "msad", 0.1, "over the whole clip, msad rose to"),
        ("black", "j240", 10, "at 00:00:01:00, processed showed black while reference did not"),
        ("other", "j240", 1, "j240 gave no score"),
    ],
)
def test_what_misses_a_threshold(clips, clip, model, threshold, missed):
    summary = compare(clips["source"], clips[clip], models=[model], settings={f"{model}.threshold": threshold})
    assert [text[: len(missed or "")] for text in summary.missed] == ([missed] if missed else [])


@pytest.fixture(scope="module")
def summaries(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("faults"), footage(size=(96, 64))
    copies = {
        "clean": frames,
        "cut": frames[:15] + frames[85:],
        "late": frames[70:],
        "frozen": frames[:20] + frames[19:20] * 60 + frames[80:],
        "other": footage("city_405p25.mpg", size=(96, 64)),
    }
    paths = {name: write_clip(folder / f"{name}.mkv", each, **LOSSLESS) for name, each in copies.items()}
    return paths, {name: compare(paths["clean"], path) for name, path in paths.items()}


@pytest.mark.parametrize(
    ("kinds", "failed"),
    [
        ([], []),
        (["any"], ["cut", "late", "frozen", "other"]),
        (["missing"], ["cut", "late", "other"]),
        (["freeze", "black"], ["frozen", "other"]),
        (["slip"], ["cut", "other"]),
    ],
)
def test_which_copies_fail_on_a_kind(summaries, kinds, failed):
    assert [name for name, summary in summaries[1].items() if Gate(kinds).judge(summary).missed] == failed


def test_a_copy_that_mostly_did_not_match_leads_with_that_and_fails_only_when_asked(summaries):
    paths, found = summaries
    assert [name for name, summary in found.items() if not summary.warning] == ["clean"]
    first, *_ = run("compare", paths["clean"], paths["cut"]).stdout.splitlines()
    assert "most of the clip did not match: only 30 of 100 frames (30%)" in first
    failed = run("compare", paths["clean"], paths["frozen"], "--fail-on", "black", "--fail-on", "freeze", status=1)
    assert "freeze, 60 frames, at 00:00:00:20" in failed.stdout.splitlines()[-1]


def test_an_unknown_kind_is_refused_before_any_file_is_read():
    with pytest.raises(InputError, match=r"'frozen' is not a kind of fault.*any, missing, freeze"):
        call_json("compare", "absent.mov", "absent.ts", "--fail-on", "frozen")
