"""Reads stretches of a partition, outside any consumer group."""

import time
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar
from zlib import crc32

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from vqstream.schemas.checkpoints import Bookmark
from vqstream.schemas.errors import ServiceError

from .cluster import client_options
from .errors import is_retriable, reason, retrying
from .settings import KafkaSettings

_T = TypeVar("_T")
_CLOCK_SKEW_MS = 300_000


class Entry(NamedTuple):
    """A record as the log holds it."""

    partition: int
    offset: int
    stamp_ms: int
    key: bytes | None
    value: bytes | None

    @property
    def bookmark(self) -> Bookmark:
        return Bookmark(self.offset, self.stamp_ms, crc32(self.value or b""))


class Reader:
    """One `read` or `fetch` at a time."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._consumer = self._connect()
        self._place: tuple[str, int, int] | None = None
        """The topic, partition and offset at which `fetch` has left it."""
        self._end_seen = 0

    def extent(self, topic: str, partition: int) -> range:
        """The offsets that the partition holds now."""
        place, timeout_s = TopicPartition(topic, partition), self._settings.connect_timeout_s
        return range(*self._ask(topic, lambda: self._consumer.get_watermark_offsets(place, timeout_s)))

    def offset_at(self, topic: str, partition: int, stamp_ms: int) -> int:
        """Of the first record from a time on, or else the end. A time in the future tells nothing, and gives 0."""
        if not 0 < stamp_ms < 1000 * time.time() + _CLOCK_SKEW_MS:
            return 0

        def look_up() -> int:
            place = TopicPartition(topic, partition, stamp_ms)
            (found,) = self._consumer.offsets_for_times([place], self._settings.connect_timeout_s)
            if found.error:
                raise KafkaException(found.error)
            return found.offset

        extent, offset = self.extent(topic, partition), self._ask(topic, look_up)
        return extent.stop if offset < 0 else offset

    def continues(self, topic: str, partition: int, next_offset: int, last: Bookmark | None) -> bool:
        """Whether the partition still has the history that was read up to an offset, as far as it can show."""
        extent = self.extent(topic, partition)
        if last is None or last.offset not in extent:
            return next_offset <= extent.stop
        found = [entry.bookmark for entry in self.read(topic, partition, last.offset, last.offset + 1)]
        return found == [last] or last.offset < self.extent(topic, partition).start

    def read(self, topic: str, partition: int, start: int, end: int) -> Generator[Entry, None, None]:
        """The records from `start` to just before `end`. Any that retention has removed are left out."""
        if start >= end:
            return
        self._place = None
        self._consumer.assign([TopicPartition(topic, partition, start)])
        try:
            while (entry := self._next(topic)) and entry.offset < end:
                if entry.offset < start:
                    raise self._failure(topic, f"partition {partition} lost records while it was being read")
                yield entry
                if entry.offset == end - 1:
                    return
                start = entry.offset + 1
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

    def reconnect(self) -> None:
        """Forget the cluster's metadata. librdkafka ignores a restored cluster's older leader epochs."""
        self._consumer.close()
        self._consumer, self._place = self._connect(), None

    def _connect(self) -> Consumer:
        options = client_options(
            self._settings,
            group_id=self._settings.group("reader"),  # librdkafka demands one; it is never joined or committed to
            enable_auto_commit=False,
            enable_partition_eof=True,
            auto_offset_reset="earliest",
            isolation_level="read_uncommitted",  # as Faust reads
            fetch_wait_max_ms=50,
            fetch_queue_backoff_ms=10,
            queued_max_messages_kbytes=8000,
        )
        return Consumer(options)

    def _ask(self, topic: str, request: Callable[[], _T]) -> _T:
        try:
            return retrying(request, self._settings.connect_timeout_s)
        except KafkaException as error:
            raise self._failure(topic, reason(error)) from None

    def _next(self, topic: str) -> Entry | None:
        """None at the end of the partition."""
        patience_s = 2 * self._settings.connect_timeout_s
        deadline = time.monotonic() + patience_s
        while (message := self._consumer.poll(0.5)) is None or _passes(message):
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
        self.reconnect()
        return ServiceError(f"cannot read {topic} from Kafka at {self._settings.bootstrap}: {cause}")


def _passes(message: Message) -> bool:
    """Whether it is an error to wait out. librdkafka looks for the group's coordinator, though reading needs none."""
    error = message.error()
    return error is not None and (is_retriable(error) or error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED)
