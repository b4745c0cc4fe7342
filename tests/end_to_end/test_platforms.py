"""Clusters as others run them: new, managed, partly down, or with limits of their own."""

import os
import signal
from collections import Counter
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicCollection, murmur2
from confluent_kafka.admin import AdminClient

from support.cli import TIMEOUT_S, refusal, wait_until
from support.kafka import Chain, KafkaCluster
from support.logs import create_topic, publish
from support.records import batches, programme
from support.tables import read_table
from support.video import LOSSLESS, footage, write_clip
from vqstream.operators.join.checkpoint import STATE
from vqstream.schemas import ServiceError, wire
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.errors import retrying
from vqstream.streams.kafka.publisher import Publisher
from vqstream.streams.kafka.reader import Reader
from vqstream.streams.kafka.topics import prepare_all
from vqstream.streams.worker.checkpoints import CheckpointStore

NEWS = {"nodes": ["a", "b"], "calibrate": "off"}


def link(count, **keys):
    sides = (batches(node, programme(count), **keys) for node in "ab")
    return [record for pair in zip(*sides, strict=True) for record in pair]


def true_id(chain, topic):
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    return str(admin.describe_topics(TopicCollection([topic]))[topic].result().topic_id)


def test_a_new_cluster_whose_controller_is_no_broker_and_then_a_partition_with_no_leader(tmp_path):
    clip = write_clip(tmp_path / "clip.mov", footage(count=30), **LOSSLESS)
    with KafkaCluster(tmp_path, 2) as kafka, Chain(kafka.address, tmp_path, "vq") as chain:
        chain.configure(kafka={"partitions": 6, "replication": 1, "connect_timeout_s": 3})
        taps = [chain.spawn("tap", clip, "--channel", "news", "--node", node) for node in ("encoder", "playout")]
        for tap in taps:
            assert tap.wait(TIMEOUT_S) == 0, tap.log.read_text()
        cluster, topic = Cluster(chain.config.kafka), chain.topics.features
        assert cluster.topic_id(topic) == true_id(chain, topic) != cluster.id

        admin = AdminClient({"bootstrap.servers": kafka.address, "log_level": 0})

        def leader():
            return admin.list_topics(topic, TIMEOUT_S).topics[topic].partitions[murmur2(b"news", 6)].leader

        kafka.brokers[leader() - 1].stop(signal.SIGTERM)
        wait_until(lambda: leader() == -1)
        assert cluster.partitions(topic) == 6
        for command in (("archive", "--out", tmp_path / "archive"), ("tap", clip, "--channel=news", "--node=encoder")):
            assert f"cannot read {topic}" in refusal(*command, "--config", chain.file, status=3)


def test_a_topic_s_id_is_its_own_while_the_metadata_names_no_controller(chain, monkeypatch):
    prepare_all(cluster := Cluster(chain.config.kafka))
    expected, list_topics, lacking = true_id(chain, chain.topics.features), AdminClient.list_topics, [True, True]

    def sometimes_without(*arguments, **keywords):
        metadata = list_topics(*arguments, **keywords)
        metadata.controller_id = 9999 if lacking and lacking.pop() else metadata.controller_id
        return metadata

    monkeypatch.setattr(AdminClient, "list_topics", sometimes_without)
    assert (cluster.topic_id(chain.topics.features), lacking) == (expected, [])


@pytest.mark.parametrize(
    ("code", "tries"), [(KafkaError.NOT_LEADER_FOR_PARTITION, 3), (KafkaError.TOPIC_AUTHORIZATION_FAILED, 1)]
)
def test_only_retriable_errors_are_retried(code, tries):
    errors = [KafkaError(KafkaError.INVALID_REQUEST), KafkaError(code), KafkaError(code)]

    def request():
        raise KafkaException(errors.pop())

    with pytest.raises(KafkaException):
        retrying(request, TIMEOUT_S)
    assert len(errors) == 3 - tries


def test_a_result_that_the_broker_refuses_is_a_dead_letter_and_the_rest_flow(chain):
    """The topics are someone else's, and Faust's variables point elsewhere."""
    chain.configure(kafka={"partitions": 1}, channels={"news": NEWS, "wordy": NEWS})
    for topic in chain.topics:
        small = topic in (chain.topics.results, chain.topics.dead_letters)
        create_topic(chain, topic, max_message_bytes=12_000 if small else 1_000_000)
    wordy = [replace(record, notes=("x" * 15_000,)) for record in link(10, channel="wordy")]
    publish(chain, *link(100, run="one"), *wordy, *link(100, run="two"))
    faust = {"BROKER_URL": "kafka://127.0.0.1:1", "APP_ID_FORMAT": "{id}/{nothing}", "WEB_PORT": "http"}
    assert "refused a record for" in chain.work(env=os.environ | faust).stderr
    assert Counter(row["channel"] for row in read_table(chain.results, "frames")) == {"news": 200}
    assert "lacks results that the join sent" in read_table(chain.results, "events", "kind = 'gap'")[0]["details"]
    letters = [wire.decode(entry.value) for entry in chain.entries(chain.topics.dead_letters)]
    assert {(letter.topic, letter.key, letter.offset) for letter in letters} == {(chain.topics.results, b"wordy", -1)}
    assert all("too large" in letter.reason for letter in letters)


def test_a_tap_s_other_records_outlive_a_refused_one_and_it_owns_up(chain):
    create_topic(chain, topic := chain.topics.features, max_message_bytes=2000)
    publisher, values = Publisher(chain.config.kafka), [b"1", b"2", bytes(5000), b"3"]
    for value in values:
        publisher.send(topic, "news", value, timeout_s=TIMEOUT_S)
    with pytest.raises(ServiceError, match=f"refused a record for {topic}"):
        publisher.flush(TIMEOUT_S)
    assert sorted(entry.value for entry in chain.entries(topic)) == [b"1", b"2", b"3"]


def test_a_large_checkpoint_fits_a_limit_of_one_megabyte_and_outlives_an_unfinished_one(chain):
    create_topic(chain, topic := chain.topics.checkpoints, max_message_bytes=1_000_000)
    publisher = Publisher(chain.config.kafka)
    first, second = (Checkpoint("log", 0, at, {"news": os.urandom(1_500_000).hex()}) for at in (1, 2))
    with closing(Reader(chain.config.kafka)) as reader:
        store = CheckpointStore(reader, publisher, TIMEOUT_S)
        store.save(topic, 0, first)
        store.save(topic, 0, second)
        assert CheckpointStore(reader, publisher, TIMEOUT_S).load(topic, 0) == second

        room = iter([True, True])
        dying = SimpleNamespace(flush=publisher.flush, send=lambda *a, **k: next(room) and publisher.send(*a, **k))
        (store := CheckpointStore(reader, dying, TIMEOUT_S)).load(topic, 0)
        with pytest.raises(StopIteration):
            store.save(topic, 0, first)
        publisher.flush(TIMEOUT_S)
        assert CheckpointStore(reader, publisher, TIMEOUT_S).load(topic, 0) == second
    keys = [entry.key for entry in chain.entries(topic)]
    assert not set(keys[7:14]) & set(keys[14:])  # so compaction would spare it too


def test_settings_that_a_managed_service_refuses_are_left_out(chain, monkeypatch, caplog):
    create_topics = AdminClient.create_topics

    def with_a_policy(admin, topics, **keywords):
        if topics[0].config.keys() & {"segment.bytes", "max.message.bytes"}:
            raise KafkaException(KafkaError(KafkaError.POLICY_VIOLATION))
        return create_topics(admin, topics, **keywords)

    monkeypatch.setattr(AdminClient, "create_topics", with_a_policy)
    prepare_all(cluster := Cluster(chain.config.kafka))
    assert cluster.topic_setting(chain.topics.checkpoints, "cleanup.policy") == "compact"
    assert "trying without segment.bytes" in caplog.text


def test_a_compacted_features_topic_is_refused(chain):
    create_topic(chain, chain.topics.features, cleanup_policy="compact")
    assert f"{chain.topics.features} is compacted" in refusal("worker", "--config", chain.file)


def test_a_checkpoint_of_a_later_release_is_refused_by_name(chain):
    chain.configure(kafka={"partitions": 1})
    prepare_all(Cluster(chain.config.kafka))
    later = Checkpoint("log", 0, 0, {"news": f'{{"version": {STATE.version + 1}, "state": {{}}}}'})
    (publisher := Publisher(chain.config.kafka)).send(chain.topics.checkpoints, "0", wire.encode(later), timeout_s=9)
    publisher.flush(TIMEOUT_S)
    worker = chain.spawn("worker", "--role", "join")
    wait_until(lambda: f"the join state has version {STATE.version + 1}" in worker.log.read_text())
    assert len(chain.entries(chain.topics.checkpoints)) == 1
