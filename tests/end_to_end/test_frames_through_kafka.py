"""Real footage as frames through Apache Kafka, with its default limits, and a worker process."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from datetime import datetime

import av
import numpy as np
import pytest

from support.cli import TIMEOUT_S, run
from support.frames import chunks, cut, picture_of
from support.kafka import START
from support.logs import expire
from support.shared import ROOT
from support.short_link import publish
from support.tables import read_table, read_tables
from support.video import LOSSLESS, footage, luma, read_clip, true_psnr, write_clip
from vqstream.schemas import InputError, wire
from vqstream.schemas.frames import FrameCodec
from vqstream.streams import FramePublisher, compare, tap
from vqstream.streams.archive.archiver import archive
from vqstream.streams.frames.payload import encode
from vqstream.streams.replay.run import replay
from vqstream.streams.store.folder import Folder

NODES = ["playout", "encoder"]
NAMES = {"channel": "news", "start": datetime.fromisoformat(START)}


def write_link(folder, frames, shown):
    return (
        write_clip(folder / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS),
        write_clip(folder / "encoder.mov", shown, timecode="10:00:00:00", codec="mpeg2video", qmin=5, qmax=5),
    )


def test_rows_are_equal_in_compare_through_a_worker_and_in_both_replays(chain, tmp_path):
    frames = footage(count=45, size=(320, 192))
    clips = write_link(tmp_path, frames, frames[:20] + frames[19:20] * 4 + frames[24:33] + frames[36:])
    models = ["j240", "rr-ms-ssim", "j341", "psnr", "ssim", "ms-ssim", "msad", "delta", "dct-vqm", "vmaf", "signal"]
    chain.configure(channels={"news": {"nodes": NODES, "models": models, "calibrate": "off", "frame_codec": "ffv1"}})
    run("tap", clips[1], "--frames", "--config", chain.file, "--channel", "news", "--node", "encoder", "--start", START)
    tap(clips[0], chain.config, node="playout", frames=True, **NAMES)
    chain.work()
    compare(*clips, models=models, settings={"nodes": NODES, "calibrate": "off"}, out=tmp_path / "compared", **NAMES)

    tables = read_tables(chain.results)
    assert tables == read_tables(tmp_path / "compared")
    link = [row for row in tables["frames"] if row["from_node"] != row["to_node"]]
    assert Counter(row["status"] for row in link) == {"matched": 38, "repeated": 4, "missing": 3}
    assert link[5]["psnr_y"] == pytest.approx(true_psnr(frames[5:6], read_clip(clips[1])[5:6]), abs=1e-9)
    assert {row["model"] for row in tables["scores"] if row["value"] is not None} == set(models)

    replay(chain.config, Folder(tmp_path / "from-kafka"))
    archive(chain.config.kafka, Folder(tmp_path / "archive"))
    chain.configure(kafka={"topic_prefix": "elsewhere"}, channels={"news": {"nodes": NODES, "models": models}})
    replay(chain.config, Folder(tmp_path / "from-archive"), archive=Folder(tmp_path / "archive"))
    assert read_tables(tmp_path / "from-kafka") == read_tables(tmp_path / "from-archive") == tables


def test_the_example_s_frames_are_split_and_a_model_can_be_added_in_a_replay(chain, tmp_path):
    frames = footage(count=8, size=(1280, 720))
    clips = write_link(tmp_path, frames, frames)
    chain.configure(channels={"news": {"nodes": NODES}})
    for node, clip in zip(NODES, clips, strict=True):
        example = [sys.executable, ROOT / "docs/examples/publish_frames.py", chain.file, "news", node, clip]
        subprocess.run(example, check=True, timeout=TIMEOUT_S)
    entries = chain.entries(chain.topics.frames)
    assert len(entries) == 2 * (2 * 8 + 1)
    run("worker", "--config", chain.file, "--role", "extract", "--exit-when-idle", 0.5)
    replay(chain.config, Folder(tmp_path / "replayed"), changes={"models": ["psnr"]})
    (score,) = read_table(tmp_path / "replayed", "scores")
    assert (score["timecode"], score["frames"]) == ("10:00:00:00", 8)
    assert score["value"] == pytest.approx(true_psnr(frames, read_clip(clips[1])), abs=1e-9)

    expire(chain, 5, entries[0].partition, chain.topics.frames)  # as far as the middle of the third frame
    replay(chain.config, Folder(tmp_path / "later"), changes={"models": ["psnr"]})
    rows = read_table(tmp_path / "later", "frames")
    assert [row["psnr_y"] is None for row in rows] == [True] * 3 + [False] * 5
    assert "those of playout are no longer in the frames topic" in rows[2]["notes"][-1]


def test_a_shift_that_the_tap_finds_is_undone_as_in_compare(chain, tmp_path):
    frames = footage(count=60, size=(320, 192))
    moved = [np.vstack([np.roll(luma(frame), (2, 4), (0, 1)), frame[192:]]) for frame in frames]
    clips = write_link(tmp_path, frames, moved)
    chain.configure(channels={"news": {"nodes": NODES, "models": ["psnr", "j240"]}})
    tap(clips[0], chain.config, node="playout", frames=True, **NAMES)
    run("worker", "--config", chain.file, "--role", "extract", "--exit-when-idle", 0.5)
    tap(clips[1], chain.config, node="encoder", frames=True, **NAMES)
    chain.work()
    summary = compare(*clips, models=["psnr", "j240"], settings={"nodes": NODES}, out=tmp_path / "compared", **NAMES)
    assert any("shifted 4 pixels right and 2 pixels down: corrected" in note for note in summary.notes)
    assert summary.scores["psnr"].value > 30
    assert read_tables(chain.results) == read_tables(tmp_path / "compared")


def test_bad_frames_jpeg_and_a_node_without_pictures_are_each_reported(chain, tmp_path):
    frames = footage(count=30, size=(128, 72))
    channel = {"nodes": ["a", "b", "c"], "models": ["psnr"], "calibrate": "off", "frame_codec": "jpeg"}
    chain.configure(channels={"news": channel})
    spoilt = chunks("a", [picture_of(frame, at) for at, frame in enumerate(frames)])
    del spoilt[10][1]
    spoilt[20][0] = replace(spoilt[20][0], data=spoilt[20][1].data)
    spoilt[23].insert(1, spoilt[23][0])
    narrow = replace(spoilt[26][0].header, raster=replace(spoilt[26][0].header.raster, width=64))
    spoilt[26] = cut(narrow, *encode(picture_of(frames[26]), FrameCodec("ffv1")), 3)
    values = [b"not Avro", *(wire.encode(chunk) for frame in spoilt for chunk in frame)]
    publish(chain, chain.topics.frames, [("news", value) for value in values])
    with FramePublisher(chain.config, channel="news", node="b", rate=25, timecode="00:00:00:00") as publisher:
        for frame in frames:
            publisher.publish(av.VideoFrame.from_ndarray(frame, format="yuv420p"))
    tap(write_clip(tmp_path / "c.mov", frames, timecode="00:00:00:00", **LOSSLESS), chain.config, node="c", **NAMES)
    chain.work()

    letters = [wire.decode(entry.value) for entry in chain.entries(chain.topics.dead_letters)]
    assert [(letter.topic, letter.offset, letter.reason) for letter in letters] == [
        (chain.topics.frames, 0, "the record has 8 bytes, too few for an Avro header"),
        (chain.topics.frames, 31, "frame 10 of news/a: only 2 of its 3 chunks came"),
        (chain.topics.frames, 60, "frame 20 of news/a: its checksum is wrong"),
        (chain.topics.frames, 70, "frame 23 of news/a: chunk 0 came twice"),
        (chain.topics.frames, 79, "frame 26 of news/a: its payload is not 64x72 yuv420p in ffv1, as it declares"),
    ]
    events = [(row["kind"], row["timecode"], row["frames"]) for row in read_table(chain.results, "events")]
    assert events == [("bad_frame", timecode, 1) for timecode in ("00:00:00:10", "00:00:00:20", "00:00:01:01")]
    scored = read_table(chain.results, "frames", "psnr_y > 38")
    assert [row["reference_frame"] for row in scored] == [at for at in range(30) if at not in (10, 20, 26)]
    assert scored[0]["notes"] == ["b: its pictures travel as JPEG, whose loss counts in the scores"]
    for row in read_table(chain.results, "scores", "to_node = 'c'"):
        assert row["value"] is None
        assert row["notes"][-1].endswith("c publishes none: start its tap with --frames")


def test_a_publisher_converts_as_a_tap_does_and_refuses_what_it_cannot(chain):
    news = {"nodes": NODES, "raster": "64x36p"}
    chain.configure(channels={"news": news, "sport": {"nodes": NODES, "models": ["bt1885a"]}})
    white = av.VideoFrame.from_ndarray(np.full((72, 128, 3), 255, np.uint8), format="rgb24")
    with FramePublisher(chain.config, channel="news", node="playout", rate="30000/1001", timecode="00:00:59;29") as out:
        for timecode in (None, None, "01:00:00;00"):
            out.publish(white, timecode=timecode)
        with pytest.raises(InputError, match="drop-frame has no such label"):
            out.publish(white, timecode="00:01:00;00")
    *sent, last = (wire.decode(entry.value) for entry in chain.entries(chain.topics.frames))
    timecodes = [chunk.header.raster.timebase.format(chunk.header.label) for chunk in sent]
    assert timecodes == ["00:00:59;29", "00:01:00;02", "01:00:00;00"]
    assert {chunk.data for chunk in sent} == {bytes([235]) * 64 * 36 + bytes([128]) * 2 * 64 * 36}
    assert (last.header.index, last.header.ending) == (3, "finished")
    for keys, cause in (
        ({"rate": "fast"}, "not a frame rate"),
        ({"node": "encode"}, "did you mean 'encoder'"),
        ({"channel": "sport"}, "which frames cannot do"),
    ):
        with pytest.raises(InputError, match=cause):
            FramePublisher(chain.config, **{"channel": "news", "node": "encoder", "rate": 25} | keys)
