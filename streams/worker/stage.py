"""What the roles have in common: each works through one partition of a topic, in order."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import ClassVar

from confluent_kafka import murmur2

from vqstream.schemas import wire
from vqstream.schemas.checkpoints import Bookmark, Checkpoint
from vqstream.schemas.datum import Record
from vqstream.schemas.dead_letters import NOT_WRITTEN, DeadLetter
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link

from ..config import Config
from ..frames.fetcher import FrameFetcher, KafkaFrames
from ..kafka.cluster import Cluster
from ..kafka.publisher import ANY_PARTITION, Outgoing, Publisher
from ..kafka.reader import Entry, Reader
from ..kafka.topics import prepare_all
from .checkpoints import CheckpointStore
from .metrics import Meter

log = logging.getLogger(__name__)

_DEAD_LETTER_BYTES, _QUOTED_BYTES = 900_000, 1000
_NO_TAP = "-"


def lost_to_retention(place: str, offsets: range) -> str:
    return f"retention removed records {offsets.start} to {offsets.stop - 1} of {place} before they were used"


class Clients:
    """The connections that one role's stages share."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.cluster = Cluster(config.kafka)
        self.reader = Reader(config.kafka)
        self.publisher = Publisher(config.kafka, prepare=prepare_all, on_refusal=self._dead_letter_for)
        self.publisher.codec.check()
        self._frame_log = KafkaFrames(config.kafka, self.publisher.codec)
        self.frames = FrameFetcher(self._frame_log.records)
        self.meter = Meter()
        self._timeout_s = 2 * config.kafka.connect_timeout_s
        self.checkpoints = CheckpointStore(self.reader, self.publisher, self._timeout_s)

    def decode(self, entry: Entry) -> Record:
        return self.publisher.codec.decode(entry.value)

    def send(self, topic: str, key: str, value: Record | bytes, partition: int = ANY_PARTITION) -> None:
        data = value if isinstance(value, bytes) else self.publisher.encode(topic, value)
        self.publisher.send(topic, key, data, partition, timeout_s=self._timeout_s)

    def reject(self, topic: str, entry: Entry, reason: str) -> None:
        """Send a record to the dead-letter topic. The original stays in its own topic, whole."""
        log.warning("%s/%d/%d: %s", topic, entry.partition, entry.offset, reason)
        key, value = entry.key and entry.key[:_QUOTED_BYTES], entry.value and entry.value[:_DEAD_LETTER_BYTES]
        letter = DeadLetter(topic, entry.partition, entry.offset, reason[:_QUOTED_BYTES], key, value)
        self.send(self.config.kafka.topics.dead_letters, f"{topic}/{entry.partition}/{entry.offset}", letter)
        self.meter.dead_letters += 1

    def channels_on(self, partition: int) -> list[str]:
        """The configured channels whose key leads to a partition."""
        count = self.cluster.known_partitions(self.config.kafka.topics.features)
        return [channel for channel in self.config.channels if murmur2(channel.encode(), count) == partition]

    def gap_events(self, details: str, channels: Iterable[str]) -> list[EventRow]:
        """A row for each channel that may have had records among those lost. Its time is that of the finding."""
        log.error("%s", details)
        now_us, settings = time.time_ns() // 1000, self.config.channels
        links = (Link(channel, *settings[channel].topology.end_to_end) for channel in channels)
        # With a run of its own, the sink knows the row again in another copy of the results.
        return [EventRow(link, now_us, None, now_us, EventKind.GAP, 0, details, runs=(_NO_TAP,)) for link in links]

    def flush(self) -> None:
        self.publisher.flush(self._timeout_s)

    def reconnect(self) -> None:
        self.reader.reconnect()
        self._frame_log.close()

    def close(self) -> None:
        self.reader.close()
        self._frame_log.close()

    def _dead_letter_for(self, refused: Outgoing, cause: str) -> Outgoing | None:
        """A letter that is refused in its turn goes again with only the start of its record."""
        topic, key, value, partition = refused
        if topic != (letters := self.config.kafka.topics.dead_letters):
            self.meter.dead_letters += 1
            letter = DeadLetter(topic, partition, NOT_WRITTEN, cause, key.encode(), value[:_DEAD_LETTER_BYTES])
            return Outgoing(letters, f"{topic}/{partition}/{NOT_WRITTEN}", wire.encode(letter))
        whole = self.publisher.codec.decode(value)
        if not isinstance(whole, DeadLetter) or whole.value is None or len(whole.value) <= _QUOTED_BYTES:
            return None
        return refused._replace(value=wire.encode(replace(whole, value=whole.value[:_QUOTED_BYTES])))


class Stage(ABC):
    """After a ServiceError a stage is thrown away, and a new one starts from what the old one had committed."""

    queued_records: ClassVar[int] = 256
    """How many may wait at each step between the broker and the stage."""
    gather_s = 0.02
    """How long records may gather at the broker, to be fetched together. A worker's cost falls as it rises."""
    topic_name: ClassVar[str]
    """The field of `Topics` that it reads."""

    def __init__(self, clients: Clients, partition: int) -> None:
        self._clients, self._partition = clients, partition
        self._topics = clients.config.kafka.topics
        self._topic: str = getattr(self._topics, self.topic_name)
        self._place = f"{self._topic}/{partition}"
        self.topic_id = clients.cluster.topic_id(self._topic)
        self.next_offset = self.committed_offset = 0
        """Where this stage goes on, and where a new one would."""
        self.last_fed: Entry | Bookmark | None = None

    @property
    def bookmark(self) -> Bookmark | None:
        return self.last_fed.bookmark if isinstance(self.last_fed, Entry) else self.last_fed

    def log_continues(self) -> bool:
        """Whether the partition still has what was fed. A restored backup or an unclean election cuts it short."""
        return self._clients.reader.continues(self._topic, self._partition, self.next_offset, self.bookmark)

    @abstractmethod
    def feed(self, entry: Entry) -> bool:
        """Take the next record. Returns whether it was new work, and no idle tick."""

    @abstractmethod
    def skip_to(self, offset: int) -> None:
        """Report that retention has removed the records before `offset`, and go on from there."""

    @abstractmethod
    def on_timer(self, now: float) -> None:
        """Called several times a second, with `time.monotonic()`."""

    @abstractmethod
    def commit(self) -> None:
        """Make durable all that was fed."""

    def _resume(self, checkpoint: Checkpoint) -> bool:
        """Take up a checkpoint's place. Returns whether it is a place in the log as it is now."""
        self.next_offset = self.committed_offset = checkpoint.next_offset
        self.last_fed = checkpoint.bookmark
        # Release 0.1 sometimes took the cluster's id for the topic's.
        ids = (self.topic_id,) if checkpoint.topic_id else (self.topic_id, self._clients.cluster.id)
        return (checkpoint.topic_id or checkpoint.log) in ids and self.log_continues()

    def _rewind(self, margin_ms: int, records: int = 0) -> None:
        """Find the bookmark by its time in a log that is not the one that was read, and go back a margin from there."""
        last, reader, start = self.bookmark, self._clients.reader, 0
        if last:
            start = max(0, reader.offset_at(self._topic, self._partition, last.stamp_ms - margin_ms) - records)
        self.next_offset = self.committed_offset = start
        self.last_fed = None
        log.warning("%s has lost records, was made again or is a mirror: going on from offset %d", self._place, start)

    @contextmanager
    def _restoring(self, topic: str) -> Iterator[None]:
        try:
            yield
        except RecordError as error:
            raise ServiceError(f"the checkpoint in {topic}/{self._partition} cannot be used: {error}") from None
