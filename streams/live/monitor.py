"""Keeps the boards up to date, outside any consumer group, and rides out Kafka's absence."""

import logging
import time
from contextlib import closing
from threading import Event, Lock
from typing import NamedTuple

from vqstream.schemas.alarms import Alarm
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.results import ResultBatch

from ..config import Config
from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.follower import TopicFollower
from ..kafka.reader import Entry, Reader
from .board import ChannelBoard, ChannelStatus

log = logging.getLogger(__name__)

_POLL_S, _RETRY_S = 0.5, 2
_RESULTS_PER_CHANNEL = 300
"""How far back it starts in a partition, and how far it lets itself fall behind. Alarms are read from the first."""


class Snapshot(NamedTuple):
    time_us: int
    trouble: str | None
    """Why the topics are not being followed."""
    channels: list[ChannelStatus]
    """The worst first."""


class LiveMonitor:
    def __init__(self, config: Config) -> None:
        self._config, self._codec = config, RecordCodec(config.kafka)
        self._boards = {name: ChannelBoard(name, settings) for name, settings in config.channels.items()}
        self._lock = Lock()
        self._trouble: str | None = f"connecting to Kafka at {config.kafka.bootstrap}"
        self._followers: dict[str, TopicFollower] = {}

    def snapshot(self) -> Snapshot:
        """For any thread."""
        with self._lock:
            now_us, trouble = time.time_ns() // 1000, self._trouble
            states = [board.state(now_us, following=trouble is None) for board in self._boards.values()]
        return Snapshot(now_us, trouble, sorted(states, key=lambda state: state.rank))

    def run(self, stop: Event) -> None:
        with closing(Reader(self._config.kafka)) as reader:
            while not stop.is_set():
                try:
                    self._follow(reader, stop)
                except ServiceError as error:
                    if str(error) != self._trouble:
                        log.warning("%s", error)
                    self._trouble = str(error)
                    stop.wait(_RETRY_S)

    def _follow(self, reader: Reader, stop: Event) -> None:
        cluster, topics = Cluster(self._config.kafka), self._config.kafka.topics
        while not stop.is_set():
            self._catch_up(cluster, reader, topics.alarms, None)
            self._catch_up(cluster, reader, topics.results, _RESULTS_PER_CHANNEL * len(self._boards))
            if self._trouble:
                log.info("following %s and %s", topics.results, topics.alarms)
            self._trouble = None
            stop.wait(_POLL_S)

    def _catch_up(self, cluster: Cluster, reader: Reader, topic: str, most: int | None) -> None:
        if not (partitions := cluster.partitions(topic)):
            raise ServiceError(f"Kafka at {self._config.kafka.bootstrap} does not serve {topic}: a worker creates it")
        follower = self._followers.setdefault(topic, TopicFollower(reader, topic))
        for entry in follower.poll(cluster.end_offsets(topic, range(partitions)), most=most):
            self._note(topic, entry)

    def _note(self, topic: str, entry: Entry) -> None:
        try:
            record = self._codec.decode(entry.value)
        except RecordError as error:
            log.warning("%s/%d/%d: %s", topic, entry.partition, entry.offset, error)
            return
        with self._lock:
            match record:
                case Alarm(channel=channel) if channel in self._boards:
                    self._boards[channel].note_alarm(record)
                case ResultBatch(channel=channel) if channel in self._boards:
                    self._boards[channel].note_results(record, entry.stamp_ms)
