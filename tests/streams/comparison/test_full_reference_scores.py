"""The full-reference models from files to tables, where the two ends differ in depth and chroma."""

from datetime import datetime

import av
import numpy as np
import pytest

from support.cli import run
from support.damage import vmaf
from support.kafka import START
from support.tables import read_tables
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare

MODELS = ["psnr", "ssim", "ms-ssim", "msad", "delta", "dct-vqm", "vmaf", "rr-ms-ssim"]
NODES = ["playout", "encoder"]


def ten_bit(frames):
    return [av.VideoFrame.from_ndarray(frame, format="yuv420p").reformat(format="yuv422p10le") for frame in frames]


def test_a_worker_and_a_replay_give_the_scores_of_compare_and_of_libvmaf(chain, tmp_path):
    frames = footage(count=40, size=(320, 192))
    master = ten_bit(frames)
    clips = (
        write_clip(tmp_path / "playout.mov", master, timecode="10:00:00:00", **LOSSLESS),
        write_clip(tmp_path / "encoder.mov", frames, timecode="10:00:00:00", codec="mpeg2video", qmin=8, qmax=8),
    )
    settings = {"nodes": NODES, "calibrate": "off", "control": {"band": [0.995, 0.998]}}
    chain.configure(channels={"news": settings | {"models": MODELS}})
    # The reference comes last, so that each of its records is paired before the next picture, which VMAF needs.
    for clip, node in reversed(list(zip(clips, NODES, strict=True))):
        run("tap", clip, "--frames", "--config", chain.file, "--channel", "news", "--node", node, "--start", START)
    chain.work()
    run("replay", "--config", chain.file, "--out", tmp_path / "replayed")
    names = {"channel": "news", "start": datetime.fromisoformat(START)}
    summary = compare(*clips, models=MODELS, settings=settings, out=tmp_path / "compared", **names)

    tables, coded = read_tables(chain.results), read_clip(clips[1])
    mean_vmaf = np.mean([row["vmaf_score"] for row in tables["frames"]])
    assert mean_vmaf == pytest.approx(vmaf(master, ten_bit(coded)), abs=1e-6)
    assert tables == read_tables(tmp_path / "compared") == read_tables(tmp_path / "replayed")
    assert sorted((row["model"], row["frames"]) for row in tables["scores"]) == [
        (model, count) for model in sorted(MODELS) for count in (15, 25)
    ]
    scores = {model: score.value for model, score in summary.scores.items()}
    assert scores["psnr"] == pytest.approx(true_psnr(frames, coded), abs=1e-9)
    assert scores["rr-ms-ssim"] == pytest.approx(scores["ms-ssim"], abs=0.005)
    (decision,) = tables["decisions"]
    assert (decision["model"], decision["reason"]) == ("ms-ssim", "low")
    assert decision["quality"] == pytest.approx(scores["ms-ssim"])
    assert any("subsample chroma differently" in note for note in summary.notes)
