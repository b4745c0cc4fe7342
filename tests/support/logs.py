"""Writing to a chain's features topic without a tap, and removing records as retention would."""

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from vqstream.schemas import wire
from vqstream.streams.kafka.cluster import Cluster

from .cli import TIMEOUT_S


def publish(chain, *items, partition=0):
    """Each item is a record, or a key and a value."""
    Cluster(chain.config.kafka).prepare_features()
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
