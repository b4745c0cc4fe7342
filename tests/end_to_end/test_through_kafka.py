"""Real footage through taps, Apache Kafka and a worker process."""

import os
import signal
import tomllib
from collections import Counter
from itertools import islice

import av
import pyarrow.parquet as pq
import pytest

from support.cli import run, wait_until
from support.kafka import START
from support.tables import read_table, read_tables
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip


@pytest.fixture
def clips(tmp_path):
    """A source, and an MPEG-2 encode of it that lacks the last five frames."""
    frames = footage(count=110, size=(640, 360))
    return (
        write_clip(tmp_path / "playout.mov", frames, timecode="23:59:58:00", **LOSSLESS),
        write_clip(tmp_path / "encoder.mov", frames[:-5], timecode="23:59:58:00", codec="mpeg2video", qmin=5, qmax=5),
    )


def test_rows_equal_those_of_compare_in_any_time_zone(chain, clips, tmp_path):
    mos = '{ kind = "cubic", scores = [20, 60], coefficients = [1, 4, 0, 0] }'
    j240 = {"block": "8x8", **tomllib.loads(f"mos = {mos}")}
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "j240": j240, "control": {"band": [50, 52]}}})
    shanghai = os.environ | {"TZ": "Asia/Shanghai"}
    chain.tap(clips[1], "encoder", env=shanghai)
    chain.tap(clips[0], "playout", env=shanghai)
    chain.work(env=shanghai)
    names = ("--channel", "news", "--set", "nodes=playout,encoder", "--set", "j240.block=8x8")
    names += ("--set", "control.band=50:52", "--set", f"j240.mos={mos}")
    run("compare", *clips, "--out", tmp_path / "compared", "--start", START, *names)

    tables = read_tables(chain.results)
    assert tables == read_tables(tmp_path / "compared")
    frames = tables["frames"]
    assert Counter(row["status"] for row in frames) == {"matched": 105, "missing": 5}
    assert frames[0]["time"].isoformat() == "2026-03-01T18:00:00+00:00"
    assert [frames[at]["timecode"] for at in (0, 49, 50)] == ["23:59:58:00", "23:59:59:24", "00:00:00:00"]
    assert [(row["kind"], row["frames"]) for row in tables["events"]] == [("missing", 5)]
    assert [row["frames"] for row in tables["scores"]] == [25, 25, 25, 25, 5]
    truth = true_psnr(read_clip(clips[0])[:25], read_clip(clips[1])[:25])
    assert tables["scores"][0]["value"] == pytest.approx(truth, abs=0.15)
    assert [row["mos"] for row in tables["scores"]] == pytest.approx(
        [row["value"] / 10 - 1 for row in tables["scores"]]
    )
    assert [row["reason"] for row in tables["decisions"]] == ["low", "waiting"]
    with av.open(clips[1]) as coded:
        kbit = sum(packet.size for packet in islice(coded.demux(video=0), 40)) * 8 / 1000
    assert tables["decisions"][0]["kbit_per_s"] == pytest.approx(kbit / 1.6)
    for file in chain.results.glob("*/date=2026-03-01/channel=news/*"):
        group = pq.read_metadata(file).row_group(0)
        assert group.column(pq.read_schema(file).get_field_index("time")).compression == "ZSTD"


def test_roles_in_separate_processes_flush_when_idle(chain, clips):
    workers = [chain.spawn("worker", "--role", role) for role in ("join", "sink")]
    chain.tap(clips[0], "playout")
    transport_stream = write_clip(clips[0].with_suffix(".ts"), footage(count=110, size=(640, 360)), crf=20)
    with transport_stream.open("rb") as stream:
        chain.tap("-", "encoder", stdin=stream)
    wait_until(lambda: len(read_table(chain.results, "frames", "processed_frame IS NOT NULL")) == 110)
    for worker in workers:
        assert worker.poll() is None
        worker.send_signal(signal.SIGTERM)
    assert [worker.wait() for worker in workers] == [0, 0]


def test_a_silent_node_s_frames_go_missing_and_then_come_late(chain, clips):
    chain.configure(channels={"news": {"nodes": ["playout", "encoder"], "max_delay_s": 1, "grace_s": 0.5}})
    worker = chain.spawn("worker")
    chain.tap(clips[0], "playout")
    wait_until(lambda: read_table(chain.results, "events", "kind = 'silent_node'"))
    chain.tap(clips[1], "encoder")
    wait_until(lambda: read_table(chain.results, "events", "kind = 'late'"))
    worker.terminate()
    assert worker.wait() == 0
    assert Counter(row["status"] for row in read_table(chain.results, "frames")) == {"missing": 110, "late": 105}
