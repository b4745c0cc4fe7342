"""Consumes the control topic for an encoder, in a thread, so that encoding goes on while Kafka is away."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from threading import Event, Thread

from vqstream.schemas.control import Recommendation
from vqstream.schemas.errors import InputError, RecordError, ServiceError
from vqstream.schemas.timecode import Timebase

from ..config import Config
from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.follower import TopicFollower
from ..kafka.reader import Entry, Reader
from ..kafka.topics import prepare_control

log = logging.getLogger(__name__)

_POLL_S, _RETRY_S = 0.1, 2
_SAME_CLOCK_S = 60
"""A timecode further back than this is of another clock."""
_MAX_SEEN_IDS = 1000
"""A worker that takes over repeats only what came after the last checkpoint."""


class RecommendationReader:
    def __init__(self, config: Config, channel: str, timebase: Timebase) -> None:
        """Only what is published from now on counts: what came before was meant for another quantiser."""
        settings = config.channel(channel)
        if settings.control is None:
            raise InputError(f"there is nothing to follow: give the configuration a [channels.{channel}.control] table")
        self.settings, self._subject = settings.control, (channel, settings.controlled.to_node)
        self._kafka, self._topic = config.kafka, config.kafka.topics.control
        self._cluster, self._codec = Cluster(config.kafka), RecordCodec(config.kafka)
        prepare_control(self._cluster)
        self._offsets, self._timebase = self._ends(), timebase
        self._changed_at: int | None = None
        self._seen: deque[str] = deque(maxlen=_MAX_SEEN_IDS)
        self._latest: deque[tuple[Recommendation, int]] = deque(maxlen=1)
        """Of two that both measured the present quantiser, the later replaces the earlier."""

    def multiplier_at(self, label: int) -> float:
        """For the pictures from `label` on: the multiplier that has come since the last call, or else 1."""
        if not self._latest:
            return 1
        latest, stamp_ms = self._latest.pop()
        if self._is_outdated(latest):
            log.warning("the recommendation for %s is older than the last change: raise delay_s", latest.timecode)
            return 1
        if time.time() - stamp_ms / 1000 > self.settings.stale_s:
            log.warning("the recommendation for %s is older than stale_s, and is not followed", latest.timecode)
            return 1
        multiplier = max(1 / self.settings.max_step, min(latest.quantiser_multiplier, self.settings.max_step))
        log.info("%s: quantiser times %.3g, since %s", latest.reason, multiplier, latest.details)
        self._changed_at = self._changed_at if multiplier == 1 else label
        return multiplier

    @contextmanager
    def consuming(self) -> Iterator[None]:
        done = Event()
        thread = Thread(target=self._consume, args=[done], name="vqstream-control", daemon=True)
        thread.start()
        log.info("following %s for %s/%s", self._topic, *self._subject)
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _is_outdated(self, latest: Recommendation) -> bool:
        """Its multiplier is for a quantiser that has been changed since. To apply it again would overshoot."""
        if self._changed_at is None:
            return False
        try:
            measured_at = self._timebase.parse(latest.timecode)
        except InputError:  # the reference has another frame rate
            return False
        return 0 < self._timebase.distance(measured_at, self._changed_at) <= self._timebase.frames(_SAME_CLOCK_S)

    def _ends(self) -> dict[int, int]:
        return self._cluster.end_offsets(self._topic, range(self._cluster.partitions(self._topic)))

    def _consume(self, done: Event) -> None:
        last_error = ""
        with closing(Reader(self._kafka)) as reader:
            follower = TopicFollower(reader, self._topic, self._offsets)
            while not done.wait(_RETRY_S if last_error else _POLL_S):
                try:
                    for entry in follower.poll(self._ends()):
                        self._receive(entry)
                    last_error = ""
                except ServiceError as error:
                    if last_error != (last_error := str(error)):
                        log.warning("%s; the quantiser stays as it is", error)

    def _receive(self, entry: Entry) -> None:
        try:
            record = self._codec.decode(entry.value)
        except RecordError as error:
            log.warning("%s/%d/%d: %s", self._topic, entry.partition, entry.offset, error)
            return
        if not isinstance(record, Recommendation) or record.id in self._seen:
            return
        if (record.channel, record.to_node) == self._subject:
            self._seen.append(record.id)
            self._latest.append((record, entry.stamp_ms))
