"""Reaching the broker, and the topics that vqstream needs there."""

import logging
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.wire import MAX_CHECKPOINT_BYTES

from .diagnosis import diagnose
from .settings import KafkaSettings

# librdkafka repeats each failed connection. vqstream says once what that means.
_client_log = logging.getLogger("vqstream.librdkafka")
_client_log.setLevel(logging.CRITICAL)

_FRAMES_RETENTION_S = 3600
"""A broker's default of seven days would be 47 TB for one node of raw 1080p25."""


def client_options(settings: KafkaSettings, **options: Any) -> dict[str, Any]:
    """A client's options. The keywords are librdkafka's, with underscores for dots."""
    dotted = {key.replace("_", "."): value for key, value in options.items()}
    return settings.client_options() | {"logger": _client_log} | dotted


def reason(error: Exception) -> str:
    cause = error.args[0] if error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(cause)


class Cluster:
    def __init__(self, settings: KafkaSettings) -> None:
        """Raises ServiceError where no broker answers."""
        self._settings = settings
        self._timeout_s = settings.connect_timeout_s
        faults: deque[KafkaError] = deque(maxlen=100)  # they go on coming for as long as the client lives
        options: dict[str, Any] = client_options(settings, allow_auto_create_topics=False) | {"error_cb": faults.append}
        self._admin = AdminClient(options)
        try:
            self._admin.list_topics(timeout=self._timeout_s)
        except KafkaException:
            self._admin.poll(0)
            raise ServiceError(f"cannot reach Kafka at {settings.bootstrap}: {diagnose(settings, faults)}") from None

    def prepare_features(self) -> None:
        """All that a tap needs."""
        # The join measures waiting by these timestamps, so the broker's are better than each tap's.
        options = {"message.timestamp.type": "LogAppendTime"}
        self._create(self._settings.topics.features, self._settings.partitions, options)

    def prepare_frames(self) -> None:
        """All that a publisher of frames needs."""
        options = {"message.timestamp.type": "LogAppendTime", "retention.ms": str(1000 * _FRAMES_RETENTION_S)}
        self._create(self._settings.topics.frames, self._settings.partitions, options)

    def prepare_control(self) -> None:
        """All that an encoder needs to follow the controller."""
        self._create(self._settings.topics.control, 1, {"message.timestamp.type": "LogAppendTime"})

    def prepare_all(self) -> None:
        """Results and checkpoints go to the partition with the same number as the records that they come of."""
        self.prepare_features()
        self.prepare_frames()
        topics = self._settings.topics
        compacted = {
            "cleanup.policy": "compact",
            "max.message.bytes": str(MAX_CHECKPOINT_BYTES),
            "segment.bytes": str(4 * MAX_CHECKPOINT_BYTES),
        }
        for topic, source, options in (
            (topics.results, topics.features, {}),
            (topics.checkpoints, topics.features, compacted),
            (topics.frame_checkpoints, topics.frames, compacted),
        ):
            self._create(topic, partitions := self.partitions(source), options)
            if self.partitions(topic) < partitions:
                self._widen(topic, partitions)
        self._create(topics.alarms, 1, {})
        self.prepare_control()
        self._create(topics.dead_letters, 1, {})

    def check_group(self, role: str) -> None:
        """Faust, denied its group, tries for ever without a word. Any other fault is for the worker to ride out."""
        group = self._settings.group(role)
        # Not the admin client's list_consumer_group_offsets: in librdkafka 2.16 it crashes the process when a new
        # cluster has no coordinator yet.
        consumer = Consumer(client_options(self._settings, group_id=group, enable_auto_commit=False))
        try:
            consumer.committed([TopicPartition(self._settings.topics.features, 0)], self._timeout_s)
        except KafkaException as error:
            message = consumer.poll(0)  # a refusal to name the coordinator comes this way, and the call times out
            for fault in filter(None, (error.args[0], message.error() if message is not None else None)):
                if fault.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    raise self._failure(f"join the group {group}", KafkaException(fault)) from None
        finally:
            consumer.close()

    def partitions(self, topic: str) -> int:
        """0 where there is no such topic, or not yet a leader for each partition."""
        try:
            found = self._admin.list_topics(topic, timeout=self._timeout_s).topics[topic]
        except KafkaException as error:
            raise self._failure(f"describe {topic}", error) from None
        if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise self._failure(f"describe {topic}", KafkaException(found.error))
        ready = not found.error and all(partition.leader >= 0 for partition in found.partitions.values())
        return len(found.partitions) if ready else 0

    def topic_id(self, topic: str) -> str:
        """Differs for a topic that was deleted and made again."""
        try:
            cluster = self._admin.list_topics(topic, timeout=self._timeout_s)
            if cluster.controller_id not in cluster.brokers:  # librdkafka's in-process cluster, which deletes nothing
                return str(cluster.cluster_id)
            answers = self._admin.describe_topics(TopicCollection([topic]), request_timeout=self._timeout_s)
            return str(answers[topic].result().topic_id)
        except KafkaException as error:
            raise self._failure(f"describe {topic}", error) from None

    def end_offsets(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        wanted = {TopicPartition(topic, partition): latest for partition in partitions}
        try:
            answers = self._admin.list_offsets(wanted, request_timeout=self._timeout_s) if wanted else {}
            return {place.partition: answer.result().offset for place, answer in answers.items()}
        except KafkaException as error:
            raise self._failure(f"find the end of {topic}", error) from None
        finally:
            self._admin.poll(0)

    def delete_topics(self) -> None:
        try:
            held = self._admin.list_topics(timeout=self._timeout_s).topics
            topics = [topic for topic in self._settings.topics if topic in held]
            for answer in self._admin.delete_topics(topics).values() if topics else ():
                answer.result(self._timeout_s)
        except (KafkaException, TimeoutError) as error:
            raise self._failure("delete topics", error) from None

    def _create(self, topic: str, partitions: int, options: dict[str, str]) -> None:
        try:
            if topic in self._admin.list_topics(timeout=self._timeout_s).topics:
                return
            new = NewTopic(topic, partitions, self._settings.replication or -1, config=options)
            self._admin.create_topics([new], request_timeout=4 * self._timeout_s)[topic].result()
        except KafkaException as error:
            if error.args[0].code() in (KafkaError.INVALID_REPLICATION_FACTOR, KafkaError.INVALID_PARTITIONS):
                raise InputError(f"cannot create {topic}: {reason(error)}") from None
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise self._failure(f"create {topic}", error) from None
        deadline = time.monotonic() + 4 * self._timeout_s
        while not self.partitions(topic):
            if time.monotonic() > deadline:
                raise ServiceError(f"Kafka at {self._settings.bootstrap} created {topic} but does not serve it")
            time.sleep(0.05)

    def _widen(self, topic: str, partitions: int) -> None:
        try:
            self._admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another worker was first
                raise self._failure(f"add partitions to {topic}", error) from None

    def _failure(self, action: str, error: Exception) -> ServiceError:
        return ServiceError(f"cannot {action} on Kafka at {self._settings.bootstrap}: {reason(error)}")
