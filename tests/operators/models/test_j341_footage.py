"""`j341` and `signal` on real footage, through `compare` and through Apache Kafka."""

import json
from dataclasses import asdict

import av
import numpy as np
import pytest

from support import damage
from support.cli import run
from support.kafka import START
from support.tables import read_table, read_tables
from support.video import LOSSLESS, flat, footage, write_clip
from vqstream.streams import compare

MODELS = ("j341", "signal")
RATE = 25


def scores(*files, **settings):
    summary = compare(*files, models=MODELS, settings=settings)
    json.dumps(asdict(summary), allow_nan=False)
    return summary


def test_taps_worker_and_replay_give_the_scores_of_compare(chain, tmp_path):
    frames = footage(count=60) + footage("flower_540p2997.mp4", 30)
    source = write_clip(tmp_path / "playout.mov", frames, **LOSSLESS)
    frozen = frames[:30] + (frames[29],) * 15 + frames[45:]
    coded = write_clip(tmp_path / "encoder.mov", frozen, codec="mpeg2video", qmin=2, qmax=2)
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "models": MODELS, "j341": {"window_s": 2}}})
    for file in (source, coded):
        run("tap", file, "--frames", "--config", chain.file, "--channel=news", "--node", file.stem, "--start", START)
    chain.work()
    run("replay", "--config", chain.file, "--out", tmp_path / "replayed")
    options = [f"--model={model}" for model in MODELS] + ["--set=nodes=playout,encoder", "--set=j341.window_s=2"]
    run("compare", source, coded, *options, "--channel=news", "--start", START, "--out", tmp_path / "compared")

    assert read_tables(chain.results) == read_tables(tmp_path / "compared") == read_tables(tmp_path / "replayed")
    windows = read_table(chain.results, "scores", "model = 'j341'")
    assert [row["timecode"] for row in windows] == ["00:00:00:00", "00:00:01:00", "00:00:01:15"]
    assert dict(windows[0]["parts"])["fluency"] == pytest.approx(1 - 16 / 50, abs=0.03)
    assert all(any("not for 320x180" in note for note in row["notes"]) for row in windows)
    for node, freeze in (("playout", []), ("encoder", list(range(32, 45)))):
        rows = read_table(chain.results, "frames", f"from_node = '{node}' AND to_node = '{node}'")
        assert [row["processed_frame"] for row in rows if row["signal_cut"]] == [60]
        assert [row["processed_frame"] for row in rows if row["signal_freeze"]] == freeze


@pytest.mark.parametrize(
    ("harm", "degrees", "part"),
    [
        (damage.compression, (3, 10, 24), "coding"),
        (damage.freeze, (3, 8, 20), "fluency"),
        (damage.packet_loss, (0.003, 0.03), "coding"),  # so much loss is steady, not a burst
    ],
)
def test_j341_falls_with_each_degree_of_damage(tmp_path, harm, degrees, part):
    frames = footage(count=70, size=(640, 360))
    source = damage.plain(frames, tmp_path / "source", RATE)
    # Packets are lost from an encode, so that encode is where the ladder starts.
    start = damage.compression(frames, tmp_path / "start", RATE, 4) if harm is damage.packet_loss else source
    files = [start, *(harm(frames, tmp_path / f"damaged{at}", RATE, degree) for at, degree in enumerate(degrees))]
    found = [compare(source, file, models=["j341"]).scores["j341"] for file in files]
    values = [each.value for each in found]
    assert (np.diff(values) < 0).all() and values[-1] < values[0] - 1, values
    assert found[-1].parts[part] < found[0].parts[part] - 0.2


def test_j341_finds_the_frames_that_a_slip_moved_when_the_join_does_not_look(tmp_path):
    frames = footage(count=50)
    source = damage.plain(frames, tmp_path / "source", RATE)
    slipped = damage.compression(frames[:10] + frames[13:], tmp_path / "slipped", RATE, 4)
    joined, blind = (
        compare(source, slipped, models=["j341", "psnr"], settings={"align": how}) for how in ("auto", "off")
    )
    assert blind.scores["psnr"].value < joined.scores["psnr"].value - 5
    assert [each.scores["j341"].parts["realigned"] for each in (joined, blind)] == [0, pytest.approx(37 / 47)]
    assert blind.scores["j341"].parts["coding"] == pytest.approx(joined.scores["j341"].parts["coding"], abs=0.02)


def test_a_ten_bit_copy_scores_as_the_original(tmp_path):
    frames = footage(count=30)
    deep = [av.VideoFrame.from_ndarray(frame, format="yuv420p").reformat(format="yuv420p10le") for frame in frames]
    source, copy = damage.plain(frames, tmp_path / "a", RATE), write_clip(tmp_path / "b.mkv", deep, codec="ffv1")
    same, deeper = scores(source, source).scores, scores(source, copy).scores
    assert same["j341"].parts["coding"] == 1
    assert [deeper[model].parts for model in MODELS] == [same[model].parts for model in MODELS]


def test_black_against_black_with_a_logo(tmp_path):
    logo = flat(16)
    logo[20:40, 20:50] = 235
    files = [damage.plain([frame] * 10, tmp_path / name, RATE) for frame, name in ((flat(16), "a"), (logo, "b"))]
    found = scores(*files, align="off").scores
    assert 1 <= found["j341"].value < 5
    assert (found["signal"].value, found["signal"].parts["black_frames"]) == (0, 10)


def test_tiny_pictures_get_a_reason_and_the_other_model_goes_on(tmp_path):
    file = damage.plain(footage(count=10, size=(32, 18)), tmp_path / "a", RATE)
    summary = scores(file, file)
    assert summary.scores["j341"].value is None and summary.scores["signal"].parts["black_frames"] == 0
    assert "j341 needs pictures of at least 68x68, not 32x18" in summary.notes
