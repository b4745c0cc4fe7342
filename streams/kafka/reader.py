"""Reads stretches of a partition, outside any consumer group."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from vqstream.schemas.errors import ServiceError

from .cluster import client_options, reason
from .settings import KafkaSettings


class Entry(NamedTuple):
    """A record as the log holds it."""

    partition: int
    offset: int
    stamp_ms: int
    key: bytes | None
    value: bytes | None


class Reader:
    """One `read` or `fetch` at a time."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._consumer = Consumer(
            client_options(
                settings,
                group_id=settings.group("reader"),  # librdkafka demands one; it is never joined or committed to
                enable_auto_commit=False,
                enable_partition_eof=True,
                auto_offset_reset="earliest",
                isolation_level="read_uncommitted",  # as Faust reads
                fetch_wait_max_ms=50,
                fetch_queue_backoff_ms=10,
                queued_max_messages_kbytes=8000,
            )
        )
        self._place: tuple[str, int, int] | None = None
        """The topic, partition and offset at which `fetch` has left it."""
        self._end_seen = 0

    def extent(self, topic: str, partition: int) -> range:
        """The offsets that the partition holds now."""
        place = TopicPartition(topic, partition)
        try:
            return range(*self._consumer.get_watermark_offsets(place, self._settings.connect_timeout_s))
        except KafkaException as error:
            raise self._failure(topic, reason(error)) from None

    def read(self, topic: str, partition: int, start: int, end: int) -> Iterator[Entry]:
        """The records from `start` to just before `end`. Any that retention has removed are left out."""
        if start >= end:
            return
        self._place = None
        self._consumer.assign([TopicPartition(topic, partition, start)])
        try:
            while (entry := self._next(topic)) and entry.offset < end:
                yield entry
                if entry.offset == end - 1:
                    return
        finally:
            self._consumer.unassign()

    def fetch(self, topic: str, partition: int, offset: int) -> list[Entry]:
        """One record, if it is still there, and any others on the way to it.

        The reader goes on ahead, so that one a little further on comes at once.
        """
        on_the_way, self._place = self.behind(topic, partition, offset) is not None, None
        if not on_the_way:
            if offset not in self.extent(topic, partition):
                return []
            self._consumer.assign([TopicPartition(topic, partition, offset)])
        entries: list[Entry] = []
        while not entries or entries[-1].offset < offset:
            if entry := self._next(topic):
                entries.append(entry)
            # The partition may have grown since its end was read ahead.
            elif self._end_seen > offset or offset not in self.extent(topic, partition):
                return entries
        self._place = topic, partition, entries[-1].offset + 1
        return entries

    def behind(self, topic: str, partition: int, offset: int) -> int | None:
        """How many records `fetch` would pass over to get to an offset. None where it would start afresh."""
        place = self._place
        return offset - place[2] if place and place[:2] == (topic, partition) and place[2] <= offset else None

    def let_go(self) -> None:
        self._place = None
        self._consumer.unassign()

    def close(self) -> None:
        self._consumer.close()

    def _next(self, topic: str) -> Entry | None:
        """None at the end of the partition."""
        patience_s = 2 * self._settings.connect_timeout_s
        deadline = time.monotonic() + patience_s
        while (message := self._consumer.poll(0.5)) is None or _about_the_group(message):
            if time.monotonic() > deadline:
                raise self._failure(topic, f"no answer for {patience_s:g} s")
        if error := message.error():
            if error.code() == KafkaError._PARTITION_EOF:
                self._end_seen = message.offset() or 0
                return None
            raise self._failure(topic, error.str())
        partition, offset = message.partition(), message.offset()
        assert partition is not None and offset is not None
        return Entry(partition, offset, message.timestamp()[1], message.key(), message.value())

    def _failure(self, topic: str, cause: str) -> ServiceError:
        return ServiceError(f"cannot read {topic} from Kafka at {self._settings.bootstrap}: {cause}")


def _about_the_group(message: Message) -> bool:
    """librdkafka looks for the group's coordinator unasked. Reading needs no right to the group."""
    error = message.error()
    return error is not None and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED
