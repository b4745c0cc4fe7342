"""Bad records, retention, limits, and a broker that goes away."""

import resource
import signal
import subprocess
from collections import Counter
from dataclasses import replace

import pytest
from confluent_kafka import Producer, TopicPartition, murmur2
from confluent_kafka.admin import AdminClient

from support.cli import refusal, wait_until
from support.kafka import Chain, LocalKafka
from support.records import START_US, batches, programme, settings
from support.tables import read_table
from support.video import footage
from vqstream.schemas import RecordError, wire
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.reader import Entry
from vqstream.streams.kafka.topics import prepare_all
from vqstream.streams.pipeline.join import LogJoin

PICTURES = programme(300)
NEWS = {"nodes": ["a", "b"], "max_delay_s": 2, "grace_s": 0}
YEAR_US = 365 * 86_400_000_000


def link(channel="news", count=100, **keys):
    sides = (batches(node, PICTURES[:count], channel=channel, **keys) for node in "ab")
    return [record for pair in zip(*sides, strict=True) for record in pair]


def publish(chain, *records):
    """Records, or (key, value) pairs."""
    prepare_all(Cluster(chain.config.kafka))
    producer = Producer({"bootstrap.servers": chain.config.kafka.bootstrap, "partitioner": "murmur2_random"})
    for record in records:
        key, value = record if isinstance(record, tuple) else (record.channel, wire.encode(record))
        producer.produce(chain.topics.features, value, key)
    assert producer.flush(60) == 0


def remove_before(chain, topic, offset):
    """As retention does."""
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    for answer in admin.delete_records([TopicPartition(topic, 0, offset)]).values():
        answer.result()


def statuses(chain, channel="news"):
    return Counter(row["status"] for row in read_table(chain.results, "frames", f"channel = '{channel}'"))


def test_bad_records_become_dead_letters_and_disturb_no_other(chain):
    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS, "future": NEWS})
    good = link()
    whole = wire.encode(good[0])
    bad = [
        (("news", b"no header at all"), "header"),
        (("news", b"abc"), "3 bytes"),
        (("news", b"\xc3\x01" + bytes(20)), "unknown schema"),
        (("news", None), "no value"),
        (("news", whole[:-9]), "a faulty FeatureBatch"),
        (("news", wire.encode(replace(good[0], node="../x"))), "cannot be a name"),
        (("news", wire.encode(replace(good[0], node="c"))), "not among the nodes"),
        (("sport", wire.encode(replace(good[0], channel="sport"))), "not in this worker's configuration"),
        ((None, whole), "key is not its channel"),
    ]
    publish(chain, *link("future", delay_s=30 * YEAR_US / 1e6), *good[:7], *(record for record, _ in bad), *good[7:])
    chain.work()
    assert statuses(chain) == statuses(chain, "future") == {"matched": 100}
    assert read_table(chain.results, "frames", "channel = 'news'")[0]["time"].timestamp() == START_US / 1e6
    features = chain.entries(chain.topics.features)
    letters = [wire.decode(entry.value) for entry in chain.entries(chain.topics.dead_letters)]
    for letter, ((_, value), reason) in zip(letters, bad, strict=True):
        assert reason in letter.reason
        assert (letter.topic, letter.partition) == (chain.topics.features, 0)
        assert letter.value == value == features[letter.offset].value


def test_a_fault_in_one_channel_s_join_leaves_the_others_alone(monkeypatch):
    join = LogJoin({"news": settings(), "sport": settings()})
    rows = []
    for offset, record in enumerate(link("news")[:4] + link("sport")[:4] + link("news")[4:]):
        entry = Entry(0, offset, 0, record.channel.encode(), b"")
        if offset == 6:
            monkeypatch.setattr(join.joins["sport"], "feed", lambda *_, **__: 1 / 0)
            with pytest.raises(RecordError, match="ZeroDivisionError"):
                join.feed(entry, record)
        else:
            rows += join.feed(entry, record)
    assert sum(len(getattr(row, "status", ())) for row in rows) == 100


def test_seven_records_and_then_silence_reach_parquet(chain):
    chain.configure(channels={"news": NEWS}, results={"flush_s": 1})
    worker = chain.spawn("worker")
    publish(chain, *link(live=True, ending=None)[:7])
    wait_until(lambda: statuses(chain).total() == 20)
    assert (statuses(chain), worker.poll()) == ({"matched": 15, "missing": 5}, None)


def test_sigterm_flushes_rows_that_are_not_yet_due(chain):
    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS}, results={"flush_s": 3600})
    worker = chain.spawn("worker")
    runs = iter(range(10_000))

    def keep_busy():
        publish(chain, *link(count=5, run=f"run-{next(runs)}"))
        return len(chain.entries(chain.topics.results)) > 25 and "the sink holds" in worker.log.read_text()

    wait_until(keep_busy)
    worker.terminate()
    assert worker.wait() == 0
    assert statuses(chain)["matched"] > 0


def test_records_lost_to_retention_are_a_gap(chain):
    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS | {"max_delay_s": 30}})
    records = link(count=300)
    publish(chain, *records[:40])
    chain.work(idle_s=0)
    before = statuses(chain)["matched"]
    publish(chain, *records[40:])
    first_kept = chain.entries(chain.topics.features)[-42].offset  # the last 100 frames, and each tap's last word
    remove_before(chain, chain.topics.features, first_kept)
    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS})
    worker = chain.spawn("worker")
    wait_until(lambda: statuses(chain)["matched"] > before)
    worker.terminate()
    assert (worker.wait(), statuses(chain)) == (0, {"matched": before + 100})
    gaps = read_table(chain.results, "events", "from_node != to_node")
    assert [(row["kind"], f"to {first_kept - 1} of {chain.topics.features}/0" in row["details"]) for row in gaps] == [
        ("gap", True)
    ]

    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS}, results={"path": "rebuilt"})
    remove_before(chain, chain.topics.results, 1)
    chain.work(idle_s=0)
    rebuilt = read_table(chain.file.with_name("rebuilt"), "events")
    assert any(f"records 0 to 0 of {chain.topics.results}/0" in row["details"] for row in rebuilt)


def test_topics_that_are_made_again_are_not_taken_for_old_ones(chain):
    chain.configure(channels={"news": NEWS})
    cluster = Cluster(chain.config.kafka)
    for count in (100, 30):
        publish(chain, *link(count=count, run=f"run-{count}"))
        chain.work(idle_s=0)
        cluster.delete_topics()
        wait_until(lambda: not any(map(cluster.partitions, chain.topics)))
    assert statuses(chain) == {"matched": 130}


def test_a_node_far_ahead_cannot_exhaust_a_worker_s_memory(chain):
    """500 MB of features from one node, and nothing from the other."""
    channels = {"news": NEWS | {"max_buffer_mb": 20}, "sport": NEWS}
    chain.configure(kafka={"partitions": 1}, channels=channels)
    picture = footage(count=1, size=(640, 360))[0][:360]
    (record, *_) = batches("a", [picture] * 10, record_ms=400, j240={"block": "2x2"})
    publish(chain, *link("sport"))
    for hundred in range(7):
        publish(chain, *(replace(record, first=10 * at) for at in range(100 * hundred, 100 * hundred + 100)))
    worker = chain.spawn("worker", "--exit-when-idle", 0)
    wait_until(lambda: "holds partitions" in worker.log.read_text())
    with open(f"/proc/{worker.pid}/status") as status:  # noqa: PTH123
        used = 1024 * int(next(line for line in status if line.startswith("VmData")).split()[1])
    resource.prlimit(worker.pid, resource.RLIMIT_DATA, (used + 400_000_000,) * 2)
    assert worker.wait() == 0, worker.log.read_text()
    assert statuses(chain, "sport") == {"matched": 100}
    assert statuses(chain)["unseen"] > 6500


def test_channels_past_a_worker_s_limit(chain):
    channels = {f"channel-{number}": NEWS for number in range(12)}
    most = max(Counter(murmur2(name.encode(), 2) for name in channels).values())
    chain.configure(channels=channels, worker={"max_channels": most - 1})
    assert f"{most} channels share one of 2 partitions" in refusal("worker", "--config", chain.file)

    chain.configure(channels=channels, worker={"max_channels": most})
    publish(chain, *(record for channel in channels for record in link(channel, count=10)))
    first = chain.spawn("worker")
    wait_until(lambda: "add workers" in first.log.read_text())
    chain.spawn("worker")
    wait_until(lambda: len(read_table(chain.results, "frames")) == 120)


def test_a_live_tap_rides_out_an_outage_and_owns_up_to_what_it_dropped(tmp_path):
    frames = footage(count=150, size=(640, 360))
    with LocalKafka("--data", tmp_path / "kafka") as kafka, Chain(kafka.address, tmp_path, "vq") as chain:
        chain.configure(channels={"news": NEWS | {"j240": {"block": "2x2"}}}, tap={"buffer_mb": 2})
        tap = chain.spawn("tap", "-", "--channel", "news", "--node", "a", stdin=subprocess.PIPE)

        def send(frames):
            tap.stdin.writelines(b"FRAME\n" + frame.tobytes() for frame in frames)
            tap.stdin.flush()

        def published():
            return [wire.decode(entry.value) for entry in chain.entries(chain.topics.features)]

        tap.stdin.write(b"YUV4MPEG2 W640 H360 F25:1 Ip C420\n")
        send(frames[:20])
        wait_until(published)
        kafka.stop(signal.SIGKILL)
        send(frames[20:130])
        wait_until(lambda: "dropping frames" in tap.log.read_text())
        kafka.start()
        wait_until(lambda: published()[-1].end > 30)
        send(frames[130:])
        tap.stdin.close()
        assert tap.wait() == 0

        records = published()
        dropped = sum(record.dropped for record in records)
        assert 0 < dropped == 150 - sum(len(record.labels) for record in records)
        assert [record.first - record.dropped for record in records[1:]] == [record.end for record in records[:-1]]
        chain.work()
        assert sum(row["frames"] for row in read_table(chain.results, "events", "kind = 'tap_drop'")) == dropped
