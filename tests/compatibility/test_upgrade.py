"""Processes of release 0.1 beside today's, on Apache Kafka and real footage."""

import uuid
from collections import Counter

import pytest

from support.cli import TIMEOUT_S, wait_until
from support.kafka import Chain
from support.on_air import spoilt
from support.raw_topics import append, create_topics
from support.release import Release
from support.tables import read_table, read_tables
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.schemas import wire

NEWS = {
    "nodes": ["playout", "encoder"],
    "models": ["j240", "bt1885a"],
    "j240": {"block": "8x8"},
    "bt1885a": {"window_s": 4},
    "max_delay_s": 600,  # a slow machine must not silence a node
}
SETTINGS = {"kafka": {"partitions": 1}, "results": {"flush_s": 0.5}, "channels": {"news": NEWS}}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """The encoder freezes from frame 100 to 149, and lacks the last five."""
    folder, frames = tmp_path_factory.mktemp("clips"), footage(count=200, size=(640, 360))
    coded = spoilt(frames, "freeze", 100, 50)[:-5]
    return {
        "playout": write_clip(folder / "playout.mov", frames, timecode="10:00:00:00", **LOSSLESS),
        "encoder": write_clip(
            folder / "encoder.mov", coded, timecode="10:00:00:00", codec="mpeg2video", qmin=5, qmax=5
        ),
    }


@pytest.fixture(scope="module")
def undisturbed(broker, clips, tmp_path_factory):
    """Old taps, and then today's worker."""
    with Chain(broker, tmp_path_factory.mktemp("undisturbed"), f"test-{uuid.uuid4().hex[:8]}") as chain:
        chain.configure(**SETTINGS)
        for node, clip in clips.items():
            Release(chain).tap(clip, node)
        chain.work()
        yield chain


def test_old_taps_work_with_today_s_worker(undisturbed, clips):
    tables = read_tables(undisturbed.results)
    assert Counter(row["status"] for row in tables["frames"]) == {"matched": 145, "repeated": 50, "missing": 5}
    assert [(row["kind"], row["frames"]) for row in tables["events"] if not row["model"]] == [
        ("freeze", 50),
        ("missing", 5),
    ]
    truth = true_psnr(*(read_clip(clip)[:25] for clip in clips.values()))
    assert read_table(undisturbed.results, "scores", "model = 'j240'")[0]["value"] == pytest.approx(truth, abs=0.15)
    assert read_table(undisturbed.results, "scores", "model = 'bt1885a' AND value IS NOT NULL")
    assert not undisturbed.entries(undisturbed.topics.dead_letters)


def test_today_s_worker_takes_over_from_an_old_one_in_mid_stream(undisturbed, chain, broker):
    chain.configure(**SETTINGS)
    log = [(wire.decode(entry.value), entry) for entry in undisturbed.entries(undisturbed.topics.features)]
    log = sorted((item for item in log if hasattr(item[0], "node")), key=lambda item: item[0].first)
    create_topics(broker, [chain.topics.features])
    append(broker, chain.topics.features, [entry for record, entry in log if record.first < 160])
    old = Release(chain).spawn("worker")
    wait_until(lambda: read_table(chain.results, "frames") or old.poll() is not None)
    old.terminate()
    assert old.wait(TIMEOUT_S) == 0, old.log.read_text()
    assert 0 < len(read_table(chain.results, "frames")) < 160 and chain.entries(chain.topics.checkpoints)

    append(broker, chain.topics.features, [entry for record, entry in log if record.first >= 160])
    chain.work()
    assert read_tables(chain.results) == read_tables(undisturbed.results)
    results = [wire.decode(entry.value).position for entry in chain.entries(chain.topics.results)]
    assert results == sorted(set(results)), "a join that goes on from the checkpoint repeats no result"
