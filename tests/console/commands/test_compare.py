"""`compare` as a gate."""

import json
import re

import pytest

from support.cli import run
from support.on_air import spoilt
from support.tables import read_table
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare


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
