"""A copy that jumps back, then forward into ruined pictures, through two taps, Apache Kafka and a worker."""

import numpy as np

from support.tables import read_table
from support.video import LOSSLESS, footage, write_clip


def test_the_right_frames_are_paired_with_timecode_on_one_side(chain, tmp_path):
    source = footage("dog_720p2997.mp4", 180)
    order = np.r_[:30, 60:90, 30:60, 90:120, 170:180]
    shown = [source[at] for at in order]
    shown[-10:] = np.random.default_rng(0).normal(shown[-10:], 25).clip(0, 255).astype(np.uint8)
    chain.tap(write_clip(tmp_path / "a.mov", source, timecode="10:00:00:00", **LOSSLESS), "playout")
    chain.tap(write_clip(tmp_path / "b.mov", shown, crf=20, preset="ultrafast"), "encoder")
    chain.work()
    matched = [row for row in read_table(chain.results, "frames") if row["status"] == "matched"]
    found = {row["processed_frame"]: (row["reference_frame"], row["offset_frames"]) for row in matched}
    assert len(found) == 100
    assert found == {at: (order[at], at - order[at]) for at in {*found, *range(120, 130)}}
