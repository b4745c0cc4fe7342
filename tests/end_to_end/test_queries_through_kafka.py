"""The views, on what a worker wrote about real footage."""

import pytest

from support.cli import run_json
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip


def test_the_views_give_the_true_psnr_and_the_incident(chain, tmp_path):
    frames = footage(count=55, size=(640, 360))
    source = write_clip(tmp_path / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS)
    coded = write_clip(tmp_path / "coded.mov", frames[:50], timecode="10:00:00:00", codec="mpeg2video", qmin=5, qmax=5)
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "j240": {"block": "8x8"}}})
    chain.tap(source, "playout")
    chain.tap(coded, "encoder")
    chain.work()
    sql = "SELECT d.value AS day, m.value AS minute, kind, duration_s FROM daily_quality d, worst_minutes m, incidents"
    truth = pytest.approx(true_psnr(read_clip(source)[:50], read_clip(coded)), abs=0.15)
    assert run_json("query", sql, "--results", chain.results) == [
        {"day": truth, "minute": truth, "kind": "missing", "duration_s": pytest.approx(0.2)}
    ]
