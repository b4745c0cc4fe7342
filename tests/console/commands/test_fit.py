"""`fit` against Popovych's tables 4.5 and 4.6, and on clips."""

import numpy as np
import pytest

from support.cli import call_json
from support.shared import shared
from support.video import LOSSLESS, footage, write_clip
from vqstream.operators.control.content_classes import PUBLISHED
from vqstream.schemas import InputError
from vqstream.streams import load_config

TABLE_4_5 = {
    "1": (0.0033, 0.887, 0.948),
    "2": (0.0052, 0.8496, 0.8982),
    "3": (0.0139, 0.8913, 0.9135),
    "4": (0.0031, 0.8123, 0.7147),
    "5": (0.0211, 0.8736, 0.9452),
    "6": (0.0006, 0.6648, 0.0855),
    "7": (0.018, 0.6887, 0.8502),
    "8": (0.0113, 0.8095, 0.9235),
    "9": (0.0173, 0.6527, 0.9632),
}


def test_table_4_5_and_the_bands_of_table_4_6():
    found = {row["class"]: row for row in call_json("fit", shared("tables/popovych-table-4-1.csv"))["classes"]}
    for printed in PUBLISHED:
        row = found[printed.name]
        assert (row["a"], row["b"], row["r2"]) == pytest.approx(TABLE_4_5[printed.name], abs=0.0002)
        assert (printed.a, printed.b) == TABLE_4_5[printed.name][:2]
        assert row["low"] == pytest.approx(printed.low, abs=0.0002)
        # The text takes class 5 up to 6 Mbit/s, though its viewers found it good at 4.
        assert (row["high"] == pytest.approx(printed.high, abs=0.0002)) == (printed.name != "5")


@pytest.mark.parametrize(("heading", "unit"), [("bitrate", 1), ("Bit rate (kbit/s)", 1000), ("bps", 10**6)])
def test_fitted_classes_go_into_a_configuration(tmp_path, heading, unit):
    rows = [f"sport,{mbps * unit},{0.9 + 0.02 * np.log(mbps)}" for mbps in (1, 2, 4, 8)]
    (tmp_path / "trials.csv").write_text("\n".join([f"class,{heading},quality", *rows]))
    call_json("fit", tmp_path / "trials.csv", "--out", tmp_path / "classes.csv")
    (tmp_path / "chain.toml").write_text("""
        kafka.bootstrap = "localhost:9092"
        [channels.news]
        nodes = ["a", "b"]
        models = ["rr-ms-ssim"]
        control = { law = "published", classes = "classes.csv" }
    """)
    (sport,) = load_config(tmp_path / "chain.toml").channel("news").control.classes
    assert (sport.a, sport.b) == pytest.approx((0.02, 0.9))
    assert (sport.mbps(sport.low), sport.mbps(sport.high)) == pytest.approx((2, 4))


def test_clips_are_coded_at_each_rate_and_each_is_a_class(tmp_path):
    names = ("juggle_720p24.mp4", "friday_480p30.mp4")
    clips = [write_clip(tmp_path / f"{name[:6]}.mov", footage(name, 40), **LOSSLESS) for name in names]
    result = call_json("fit", *clips, "--codec", "h264", *(f"--bitrate={rate}k" for rate in (50, 100, 200)))
    assert [row["class"] for row in result["classes"]] == ["juggle", "friday"]
    assert [trial["mbps"] for trial in result["trials"]] == pytest.approx([0.05, 0.1, 0.2] * 2, rel=0.15)
    for row in result["classes"]:
        worst, _, best = (trial["quality"] for trial in result["trials"] if trial["class"] == row["class"])
        assert 0.8 < worst < row["low"] < row["high"] < best < 1 and row["r2"] > 0.9


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,2,0.9\na,2,0.95", "class 'a' has only one bit rate"),
        ("a,2,0.95\na,4,0.9", "the quality of class 'a' does not rise"),
        ("a,2,0.9\na,0,0.95", "row 3, column 'mbps': a bit rate must be above 0"),
    ],
)
def test_refusals(tmp_path, rows, cause):
    (tmp_path / "trials.csv").write_text(f"class,mbps,quality\n{rows}")
    with pytest.raises(InputError, match=cause):
        call_json("fit", tmp_path / "trials.csv")
