"""Writing to a chain's features topic without a tap, and removing records as retention would."""

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from vqstream.schemas import wire
from vqstream.streams.kafka.cluster import Cluster
from vqstream.streams.kafka.topics import prepare_features

from .cli import TIMEOUT_S


def publish(chain, *items, partition=0):
    """Each item is a record, or a key and a value."""
    prepare_features(Cluster(chain.config.kafka))
    producer = Producer({"bootstrap.servers": chain.config.kafka.bootstrap, "enable.idempotence": True})
    for item in items:
        key, value = item if isinstance(item, tuple) else (item.channel, wire.encode(item))
        producer.produce(chain.topics.features, value, key, partition)
    assert producer.flush(TIMEOUT_S) == 0


def expire(chain, before_offset, partition=0, topic=None):
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    place = TopicPartition(topic or chain.topics.features, partition, before_offset)
    (answer,) = admin.delete_records([place]).values()
    assert answer.result(TIMEOUT_S).low_watermark == before_offset


def delete_topic(chain, topic):
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    admin.delete_topics([topic])[topic].result(TIMEOUT_S)


def create_topic(chain, topic, partitions=1, **settings):
    """As an administrator would. The keywords are Kafka's settings, with underscores for dots."""
    admin = AdminClient({"bootstrap.servers": chain.config.kafka.bootstrap})
    new = NewTopic(topic, partitions, config={key.replace("_", "."): str(value) for key, value in settings.items()})
    admin.create_topics([new])[topic].result(TIMEOUT_S)


def mirror(chain, *names, keep=slice(None)):
    """Put copies in the topics' place, as MirrorMaker 2 makes them: with the same timestamps, and other ids."""
    for topic in (getattr(chain.topics, name) for name in names):
        entries = chain.entries(topic)[keep]
        delete_topic(chain, topic)
        create_topic(chain, topic, chain.config.kafka.partitions)
        publisher = Producer({"bootstrap.servers": chain.config.kafka.bootstrap, "enable.idempotence": True})
        for entry in entries:
            publisher.produce(topic, entry.value, entry.key, entry.partition, timestamp=entry.stamp_ms)
        assert publisher.flush(TIMEOUT_S) == 0
