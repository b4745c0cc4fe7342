"""The connection to a Kafka cluster's admin API: topics, their ids and their ends."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from vqstream.schemas.errors import InputError, ServiceError

from .diagnosis import diagnose
from .errors import is_retriable, reason, retrying
from .settings import KafkaSettings

_T = TypeVar("_T")

# librdkafka repeats each failed connection. vqstream says once what that means.
_client_log = logging.getLogger("vqstream.librdkafka")
_client_log.disabled = True

_MOCK_CLUSTER = "mockCluster"
"""How the id of librdkafka's in-process cluster begins. It describes no topic, and deletes none."""


class RefusedSettingsError(ServiceError):
    """The cluster will not make a topic with those settings."""


def client_options(settings: KafkaSettings, **options: Any) -> dict[str, Any]:
    """A client's options. The keywords are librdkafka's, with underscores for dots."""
    dotted = {key.replace("_", "."): value for key, value in options.items()}
    # A topic that the broker made by itself would have the wrong settings.
    return (
        settings.client_options() | {"logger": _client_log, "log_level": 0, "allow.auto.create.topics": False} | dotted
    )


class Cluster:
    """Each request is repeated for up to `connect_timeout_s` while Kafka calls its failure retriable."""

    def __init__(self, settings: KafkaSettings) -> None:
        """Raises ServiceError where no broker answers."""
        self.settings = settings
        self._timeout_s = settings.connect_timeout_s
        self._faults: deque[KafkaError] = deque(maxlen=100)  # they go on coming for as long as the client lives
        self._admin = self._connect()
        try:
            self.id = str(self._admin.list_topics(timeout=self._timeout_s).cluster_id)
        except KafkaException:
            self._admin.poll(0)
            cause = diagnose(settings, self._faults)
            raise ServiceError(f"cannot reach Kafka at {settings.bootstrap}: {cause}") from None

    def check_group(self, role: str) -> None:
        """Faust, denied its group, tries for ever without a word. Any other fault is for the worker to ride out."""
        group = self.settings.group(role)
        # Not the admin client's list_consumer_group_offsets: in librdkafka 2.16 it crashes the process when a new
        # cluster has no coordinator yet.
        consumer = Consumer(client_options(self.settings, group_id=group, enable_auto_commit=False))
        try:
            consumer.committed([TopicPartition(self.settings.topics.features, 0)], self._timeout_s)
        except KafkaException as error:
            message = consumer.poll(0)  # a refusal to name the coordinator comes this way, and the call times out
            for fault in filter(None, (error.args[0], message.error() if message is not None else None)):
                if fault.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    raise self._failure(f"join the group {group}", KafkaException(fault)) from None
        finally:
            consumer.close()

    def partitions(self, topic: str) -> int:
        """0 where there is no such topic. A partition with no leader still counts."""
        absent = KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC
        return self._ask(f"describe {topic}", lambda: self._count_partitions(topic, absent))

    def known_partitions(self, topic: str) -> int:
        """Of a topic that must be there. One broker may learn of a new topic later than another."""
        return self._ask(f"describe {topic}", lambda: self._count_partitions(topic, ()))

    def topic_id(self, topic: str) -> str:
        """Differs for a topic that was deleted and made again, and for its mirror on another cluster."""
        if self.id.startswith(_MOCK_CLUSTER):
            return self.id

        def describe() -> str:
            # librdkafka sends this to the controller. Under KRaft that is any broker, named afresh in each answer.
            cluster = self._admin.list_topics(topic, timeout=self._timeout_s)
            if cluster.controller_id not in cluster.brokers:
                raise KafkaException(KafkaError(KafkaError.NOT_CONTROLLER, "no broker stands in for the controller"))
            answers = self._admin.describe_topics(TopicCollection([topic]), request_timeout=self._timeout_s)
            return str(answers[topic].result().topic_id)

        return self._ask(f"describe {topic}", describe)

    def topic_setting(self, topic: str, key: str) -> str | None:
        """None where the cluster does not say."""
        if self.id.startswith(_MOCK_CLUSTER):
            return None
        resource = ConfigResource(ResourceType.TOPIC, topic)
        try:
            found = self._admin.describe_configs([resource], request_timeout=self._timeout_s)[resource].result()
        except KafkaException:
            return None
        return str(found[key].value) if key in found else None

    def end_offsets(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        wanted = {TopicPartition(topic, partition): latest for partition in partitions}

        def ends() -> dict[int, int]:
            answers = self._admin.list_offsets(wanted, request_timeout=self._timeout_s) if wanted else {}
            return {place.partition: answer.result().offset for place, answer in answers.items()}

        return self._ask(f"find the end of {topic}", ends)

    def create(self, topic: str, partitions: int, options: Mapping[str, str]) -> None:
        """Returns once the topic is served, whoever made it."""
        new = NewTopic(topic, partitions, self.settings.replication or -1, config=dict(options))
        timeout_s = 4 * self._timeout_s
        try:
            retrying(lambda: self._admin.create_topics([new], request_timeout=timeout_s)[topic].result(), timeout_s)
        except KafkaException as error:
            code = error.args[0].code()
            if code in (KafkaError.INVALID_REPLICATION_FACTOR, KafkaError.INVALID_PARTITIONS):
                raise InputError(f"cannot create {topic}: {reason(error)}") from None
            if code in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG):
                raise RefusedSettingsError(*self._failure(f"create {topic}", error).args) from None
            if code != KafkaError.TOPIC_ALREADY_EXISTS:
                raise self._failure(f"create {topic}", error) from None
        self._await_partitions(topic, 1)

    def widen(self, topic: str, partitions: int) -> None:
        def add() -> None:
            try:
                self._admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another worker was first
                    raise

        self._ask(f"give {topic} the {partitions} partitions that it needs", add)
        self._await_partitions(topic, partitions)

    def delete_topics(self) -> None:
        try:
            held = self._admin.list_topics(timeout=self._timeout_s).topics
            topics = [topic for topic in self.settings.topics if topic in held]
            for answer in self._admin.delete_topics(topics).values() if topics else ():
                answer.result(self._timeout_s)
        except (KafkaException, TimeoutError) as error:
            raise self._failure("delete topics", error) from None

    def _count_partitions(self, topic: str, allowed_errors: tuple[int, ...]) -> int:
        found = self._admin.list_topics(topic, timeout=self._timeout_s).topics[topic]
        if found.error and found.error.code() not in allowed_errors:
            raise KafkaException(found.error)
        return len(found.partitions)

    def _await_partitions(self, topic: str, least: int) -> None:
        def check() -> None:
            found = self._admin.list_topics(topic, timeout=self._timeout_s).topics[topic]
            if len(found.partitions) < least or any(each.leader < 0 for each in found.partitions.values()):
                raise KafkaException(found.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE))

        self._ask(f"use the new partitions of {topic}", check, 4 * self._timeout_s)

    def _connect(self) -> AdminClient:
        options: dict[str, Any] = client_options(self.settings) | {"error_cb": self._faults.append}
        return AdminClient(options)

    def _ask(self, action: str, request: Callable[[], _T], timeout_s: float | None = None) -> _T:
        try:
            return retrying(request, timeout_s or self._timeout_s)
        except KafkaException as error:
            if is_retriable(error.args[0]):
                self._admin = self._connect()  # librdkafka ignores a restored cluster's older leader epochs
            raise self._failure(action, error) from None
        finally:
            self._admin.poll(0)

    def _failure(self, action: str, error: Exception) -> ServiceError:
        return ServiceError(f"cannot {action} on Kafka at {self.settings.bootstrap}: {reason(error)}")
