"""What the roles have in common: each works through one partition of a topic, in order."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from confluent_kafka import murmur2

from vqstream.schemas.datum import Record
from vqstream.schemas.results import EventRow, Link
from vqstream.schemas.upkeep import DeadLetter

from ..config import Config
from ..frames.fetching import FrameFetcher, KafkaFrames
from ..kafka.cluster import Cluster
from ..kafka.publisher import ANY_PARTITION, Publisher
from ..kafka.reader import Entry, Reader
from .metrics import Meter

log = logging.getLogger(__name__)

_DEAD_LETTER_BYTES = 900_000


class Clients:
    """The connections that one role's stages share."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.cluster = Cluster(config.kafka)
        self.reader = Reader(config.kafka)
        self.publisher = Publisher(config.kafka)
        self.publisher.codec.check()
        self._frame_log = KafkaFrames(config.kafka, self.publisher.codec)
        self.frames = FrameFetcher(self._frame_log.records)
        self.meter = Meter()
        self._timeout_s = 2 * config.kafka.connect_timeout_s

    def decode(self, entry: Entry) -> Record:
        return self.publisher.codec.decode(entry.value)

    def send(self, topic: str, key: str, value: Record | bytes, partition: int = ANY_PARTITION) -> None:
        data = value if isinstance(value, bytes) else self.publisher.encode(topic, value)
        self.publisher.send(topic, key, data, partition, timeout_s=self._timeout_s)

    def reject(self, topic: str, entry: Entry, reason: str) -> None:
        """Send a record to the dead-letter topic. The original stays in its own topic, whole."""
        key, value = entry.key and entry.key[:1000], entry.value and entry.value[:_DEAD_LETTER_BYTES]
        letter = DeadLetter(topic, entry.partition, entry.offset, reason[:1000], key, value)
        self.send(self.config.kafka.topics.dead_letters, f"{topic}/{entry.partition}/{entry.offset}", letter)
        self.meter.dead_letters += 1

    def channels_on(self, partition: int) -> list[str]:
        """The configured channels whose key leads to a partition."""
        count = max(1, self.cluster.partitions(self.config.kafka.topics.features))
        return [channel for channel in self.config.channels if murmur2(channel.encode(), count) == partition]

    def gap_events(self, topic: str, partition: int, lost: range, channels: Iterable[str]) -> list[EventRow]:
        """A row for each channel that may have had records among those lost. Its time is that of the finding."""
        details = (
            f"retention removed records {lost.start} to {lost.stop - 1} of {topic}/{partition} before they were used"
        )
        log.error("%s", details)
        now_us, settings = time.time_ns() // 1000, self.config.channels
        links = (Link(channel, settings[channel].nodes[0], settings[channel].nodes[-1]) for channel in channels)
        return [EventRow(link, now_us, None, now_us, "gap", 0, details) for link in links]

    def flush(self) -> None:
        self.publisher.flush(self._timeout_s)

    def close(self) -> None:
        self.reader.close()
        self._frame_log.close()


class Stage(ABC):
    """After a ServiceError a stage is thrown away, and a new one starts from what the old one had committed."""

    queued_records: ClassVar[int] = 256
    """How many may wait at each step between the broker and the stage."""
    gather_s: ClassVar[float] = 0.05
    """How long records may gather at the broker, to be fetched together. It adds to an alarm's delay."""
    next_offset: int
    committed_offset: int
    """Where a new stage would go on."""

    @abstractmethod
    def __init__(self, clients: Clients, partition: int) -> None: ...

    @abstractmethod
    def feed(self, entry: Entry) -> bool:
        """Take the next record. Returns whether it was news, and not the workers' own upkeep."""

    @abstractmethod
    def skip_to(self, offset: int) -> None:
        """Report that retention has removed the records before `offset`, and go on from there."""

    @abstractmethod
    def tend(self, now: float) -> None:
        """Called several times a second, with `time.monotonic()`."""

    @abstractmethod
    def commit(self) -> None:
        """Make durable all that was fed."""
