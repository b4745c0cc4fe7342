"""Kafka loses a log's tail, a topic or everything, or a mirror takes its place. No frame may get a second row."""

import subprocess
from collections import Counter
from functools import cache
from threading import Event, Thread

import pytest

from support.cli import refusal, run, wait_until
from support.kafka import Chain, KafkaCluster
from support.logs import delete_topic, mirror, publish
from support.records import batches
from support.tables import read_table
from support.video import footage, luma
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.topics import prepare_all

NEWS = {"nodes": ["a", "b"], "calibrate": "off", "max_delay_s": 3, "grace_s": 0}
SETTINGS = {"channels": {"news": NEWS}, "kafka": {"partitions": 1}, "results": {"flush_s": 0.5}}
FRAMES = 200


@cache
def recording(number, **keys):
    """Both nodes' records in turn. Every recording has the same times, as when `--start` is given twice."""
    pictures = [luma(frame) for frame in footage("juggle_720p24.mp4", FRAMES, (128, 72))]
    sides = (batches(node, pictures, run=f"{node}-{number}", first_label=1000 * number, **keys) for node in "ab")
    return [record for pair in zip(*sides, strict=True) for record in pair]


def stored(chain, where="true"):
    return Counter(row["timecode"] for row in read_table(chain.results, "frames", f"status = 'matched' AND {where}"))


def assert_each_frame_once(chain, recordings):
    assert len(read_table(chain.results, "frames")) == len(stored(chain)) == recordings * FRAMES


def test_a_backup_is_restored_while_no_worker_runs(tmp_path):
    with KafkaCluster(tmp_path) as kafka, Chain(kafka.address, tmp_path, "vq") as chain:
        chain.configure(**SETTINGS)
        archive = "archive", "--config", chain.file, "--out", tmp_path / "archive"
        publish(chain, *recording(0)[:50])
        chain.work(idle_s=0)
        kafka.back_up()  # with frames that wait for their verdict
        publish(chain, *recording(0)[50:], *recording(1))
        chain.work(idle_s=0)
        run(*archive)
        kafka.restore()
        publish(chain, *recording(2), *recording(3))  # the log is longer than before, so its end gives nothing away
        log = chain.work(idle_s=0).stderr
        assert_each_frame_once(chain, 4)
        assert len(read_table(chain.results, "scores")) == 4 * FRAMES // 25
        assert not read_table(chain.results, "events")
        assert "vq.results/0 has lost records" in log
        assert "the features log has a new history" in log

        assert "vq.features/0 is not the log that was archived before" in run(*archive).stderr
        run("replay", "--config", chain.file, "--archive", tmp_path / "archive", "--out", tmp_path / "replayed")
        assert read_table(tmp_path / "replayed", "frames") == read_table(chain.results, "frames")


def test_live_taps_and_a_worker_carry_on_when_the_broker_comes_back_empty(tmp_path):
    frames, stop = footage("juggle_720p24.mp4", FRAMES, (128, 72)), Event()
    with KafkaCluster(tmp_path) as kafka, Chain(kafka.address, tmp_path, "vq") as chain:
        chain.configure(**SETTINGS | {"channels": {"news": NEWS | {"align": "timecode", "max_delay_s": 30}}})
        taps = [chain.spawn("tap", "-", "--channel", "news", "--node", node, stdin=subprocess.PIPE) for node in "ab"]
        worker, sent = chain.spawn("worker"), []

        def feed():
            while not stop.wait(0.04):
                for tap in taps:
                    tap.stdin.write(b"" if sent else b"YUV4MPEG2 W128 H72 F25:1 Ip C420\n")
                    tap.stdin.write(b"FRAME\n" + frames[len(sent) % FRAMES].tobytes())
                    tap.stdin.flush()
                sent.append(True)

        (feeder := Thread(target=feed, daemon=True)).start()
        wait_until(lambda: stored(chain))
        logged = len(worker.log.read_text())
        kafka.wipe()
        back = len(sent)
        wait_until(lambda: stored(chain, f"reference_frame > {back}"))
        wait_until(lambda: "the join holds partitions [0]" in worker.log.read_text()[logged:])
        stop.set()
        feeder.join()
        for tap in taps:
            tap.stdin.close()
            assert tap.wait() == 0, tap.log.read_text()
        wait_until(lambda: stored(chain, f"reference_frame = {len(sent) - 1}"))
        assert worker.poll() is None
        rows = Counter(row["reference_frame"] for row in read_table(chain.results, "frames", "reference_frame >= 0"))
        assert set(rows.values()) == {1}
        assert rows.keys() >= set(range(back, len(sent)))


@pytest.mark.parametrize("topic", ["features", "results"])
def test_a_topic_is_made_again_under_a_running_worker(chain, topic):
    chain.configure(**SETTINGS)
    worker = chain.spawn("worker")
    publish(chain, *recording(0))
    wait_until(lambda: len(stored(chain)) == FRAMES)
    delete_topic(chain, getattr(chain.topics, topic))
    wait_until(lambda: not Cluster(chain.config.kafka).partitions(getattr(chain.topics, topic)))
    prepare_all(Cluster(chain.config.kafka))
    publish(chain, *recording(1), *recording(2))  # past the offset at which the worker stands
    wait_until(lambda: len(stored(chain)) == 3 * FRAMES)
    worker.terminate()
    assert worker.wait() == 0
    chain.work(idle_s=0)
    assert_each_frame_once(chain, 3)
    assert "was made again" in worker.log.read_text()


@pytest.mark.parametrize("topics", [("features", "results", "checkpoints"), ("features",)], ids=" ".join)
def test_a_mirror_takes_over_in_mid_run(chain, topics):
    chain.configure(**SETTINGS)
    publish(chain, *recording(0), *recording(1)[:50])
    chain.work(idle_s=0)
    assert FRAMES < len(stored(chain)) < 2 * FRAMES
    mirror(chain, *topics[1:])
    mirror(chain, "features", keep=slice(20, None))  # retention had begun, so the offsets differ
    if "checkpoints" not in topics:
        delete_topic(chain, chain.topics.checkpoints)
        chain.configure(**SETTINGS | {"channels": {"news": NEWS | {"max_delay_s": 0.5}}})
    publish(chain, *recording(1)[50:])
    worker = chain.spawn("worker")
    wait_until(lambda: len(stored(chain)) == 2 * FRAMES)
    worker.terminate()
    assert worker.wait() == 0
    assert_each_frame_once(chain, 2)


def test_a_second_deployment_is_refused_the_first_one_s_channels_and_kept_apart_with_others(chain, tmp_path):
    chain.configure(**SETTINGS)
    publish(chain, *recording(0))
    chain.work(idle_s=0)
    (tmp_path / "second").mkdir()
    with Chain(chain.config.kafka.bootstrap, tmp_path / "second", f"{chain.config.kafka.topic_prefix}-2") as second:
        shared = SETTINGS | {"results": {"path": str(chain.results)}}
        second.configure(**shared)
        assert f"holds news from {chain.topics.results}" in refusal("worker", "--config", second.file)
        second.configure(**shared | {"channels": {"sport": NEWS}})
        publish(second, *recording(1, channel="sport"))
        second.work(idle_s=0)
    publish(chain, *recording(2))
    chain.work(idle_s=0)
    assert_each_frame_once(chain, 3)
