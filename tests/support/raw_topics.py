"""Topics of one partition as plain bytes, copied to files or to other topics with no help from vqstream."""

from typing import NamedTuple

import fastavro
from confluent_kafka import Producer, TopicCollection
from confluent_kafka.admin import AdminClient, NewTopic

from .cli import TIMEOUT_S, wait_until

_SCHEMA = {
    "type": "record",
    "name": "RawRecord",
    "fields": [{"name": "stamp_ms", "type": "long"}, *({"name": name, "type": "bytes"} for name in ("key", "value"))],
}


class RawRecord(NamedTuple):
    stamp_ms: int
    key: bytes
    value: bytes


def write_records(file, records):
    with file.open("wb") as stream:
        data = ({name: getattr(record, name) for name in RawRecord._fields} for record in records)
        fastavro.writer(stream, _SCHEMA, data, codec="xz", sync_interval=10**8)


def read_records(file):
    with file.open("rb") as stream:
        return [RawRecord(**datum) for datum in fastavro.reader(stream)]


def create_topics(broker, topics):
    """They keep the timestamps that they are given, however old."""
    admin = AdminClient({"bootstrap.servers": broker})
    options = {"message.timestamp.type": "CreateTime", "retention.ms": "-1"}
    for answer in admin.create_topics([NewTopic(topic, 1, config=options) for topic in topics]).values():
        answer.result(TIMEOUT_S)


def topic_id(broker, topic):
    admin = AdminClient({"bootstrap.servers": broker})
    wait_until(lambda: topic in admin.list_topics(timeout=TIMEOUT_S).topics)
    return str(admin.describe_topics(TopicCollection([topic]))[topic].result(TIMEOUT_S).topic_id)


def append(broker, topic, records):
    failures = []
    # One request at a time: a new topic may refuse the first, and the second must not overtake it.
    producer = Producer({"bootstrap.servers": broker, "max.in.flight": 1})
    for record in records:
        stamp_ms, done = record.stamp_ms, lambda error, _: failures.append(error)
        producer.produce(topic, record.value, record.key, partition=0, timestamp=stamp_ms, on_delivery=done)
    assert producer.flush(TIMEOUT_S) == 0 and not any(failures)
