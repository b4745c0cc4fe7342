"""Consumes the feature records of the nodes upstream of a tap, from the channel's partition."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from queue import Empty, Full, Queue
from threading import Event, Thread

from confluent_kafka import murmur2

from vqstream.operators.extract.aided import Fetch, answers_upstream
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import RecordError, ServiceError
from vqstream.schemas.features import FeatureBatch

from ..kafka.cluster import Cluster
from ..kafka.codec import RecordCodec
from ..kafka.follower import TopicFollower
from ..kafka.reader import Entry, Reader
from ..kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_POLL_S = 0.1
_QUEUED_RECORDS = 64
_SEARCH_S = 3
"""The longest search for a node's last record, back through a log that may hold days of other channels."""
_SEARCH_RECORDS = 250
_CALIBRATION_WAIT_S = 3
_CALIBRATION_BUDGET_S = 8
_ANSWER_WAIT_S = 15


@contextmanager
def upstream_features(
    kafka: KafkaSettings, cluster: Cluster, settings: ChannelSettings, channel: str, node: str, *, live: bool
) -> Iterator[Fetch]:
    """Enter this before the tap publishes anything."""
    partition = murmur2(channel.encode(), cluster.known_partitions(kafka.topics.features))
    with ExitStack() as stack:
        consumers = {}
        for upstream in settings.topology.references(node):
            reader = stack.enter_context(closing(Reader(kafka)))
            consumer = _UpstreamConsumer(_ChannelLog(kafka, reader, partition, channel), settings, upstream, node, live)
            consumers[upstream] = stack.enter_context(closing(consumer))
        yield lambda upstream, wait: consumers[upstream].fetch(wait=wait)


class _ChannelLog:
    """One channel's feature records."""

    def __init__(self, kafka: KafkaSettings, reader: Reader, partition: int, channel: str) -> None:
        self._reader, self._topic_partition, self._key = reader, (kafka.topics.features, partition), channel.encode()
        self._codec = RecordCodec(kafka)

    def extent(self) -> range:
        return self._reader.extent(*self._topic_partition)

    def follow(self, start: int) -> Callable[[], Iterator[tuple[Entry, FeatureBatch | None]]]:
        """Returns a function that polls for new records."""
        topic, partition = self._topic_partition
        follower = TopicFollower(self._reader, topic, {partition: start})
        return lambda: self._decoded(follower.poll({partition: self.extent().stop}))

    def _decoded(self, entries: Iterable[Entry]) -> Iterator[tuple[Entry, FeatureBatch | None]]:
        for entry in entries:
            record = None
            if entry.key == self._key:
                with suppress(RecordError):  # the worker reports those
                    record = self._codec.decode(entry.value)
            yield entry, record if isinstance(record, FeatureBatch) else None

    def backwards(self, extent: range) -> Iterator[tuple[Entry, FeatureBatch | None]]:
        for end in range(extent.stop, extent.start, -_SEARCH_RECORDS):
            entries = self._reader.read(*self._topic_partition, max(extent.start, end - _SEARCH_RECORDS), end)
            yield from reversed(list(self._decoded(entries)))


class _UpstreamConsumer:
    """One upstream node's records, read ahead by a thread."""

    def __init__(self, records: _ChannelLog, settings: ChannelSettings, upstream: str, node: str, live: bool) -> None:
        self._log, self._upstream, self._node, self._live = records, upstream, node, live
        self._patience_ms = settings.patience_ms
        self._wait_s, self._budget_s = float(_CALIBRATION_WAIT_S), float(_CALIBRATION_BUDGET_S)
        self._answering = answers_upstream(settings, node)
        if self._answering:
            self._budget_s = float("inf")
            if not live:  # but not so long that the join takes this node for silent
                self._wait_s = max(self._wait_s, min(_ANSWER_WAIT_S, settings.patience_ms / 2000))
        self._queue: Queue[FeatureBatch] = Queue(_QUEUED_RECORDS)
        self._caught_up, self._closing = Event(), Event()
        self._expected = True
        """Whether another record is likely to come."""
        self._thread = Thread(target=self._consume, args=(records.extent(),), daemon=True)
        self._thread.start()

    def fetch(self, *, wait: bool) -> FeatureBatch | None:
        """What the log held at the start is always waited for, except by a live tap that only calibrates."""
        began = time.monotonic()
        while True:
            caught_up = self._caught_up.is_set()
            waiting = wait and self._expected and self._budget_s > 0
            behind = not caught_up and self._thread.is_alive()
            block = waiting or (behind and (self._answering or not self._live))
            with suppress(Empty):
                batch = self._queue.get(block, _POLL_S / 2)
                self._expected = batch.ending is None
                self._budget_s -= (time.monotonic() - began) * caught_up
                return batch
            if not block:
                return None
            if waiting and time.monotonic() - began > self._wait_s:
                log.info("no features from %s for %g s: going on without them", self._upstream, self._wait_s)
                self._expected = False

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _consume(self, at_start: range) -> None:
        poll, failing = None, False
        while not self._closing.is_set():
            try:
                poll = poll or self._log.follow(self._start_offset(at_start))
                for _, batch in poll():
                    if self._closing.is_set():
                        return
                    if batch and batch.node == self._upstream:
                        self._put(batch)
                failing = False
            except ServiceError as error:
                if not failing:
                    log.warning("going on without the features of %s: %s", self._upstream, error)
                failing = True
            self._caught_up.set()
            self._closing.wait(_POLL_S)

    def _put(self, batch: FeatureBatch) -> None:
        while not self._closing.is_set():
            with suppress(Full):
                self._queue.put(batch, timeout=_POLL_S)
                return

    def _start_offset(self, extent: range) -> int:
        """Where the upstream node's latest run begins, as far as the join can still pair it with this tap's."""
        deadline, horizon_ms = time.monotonic() + _SEARCH_S, 1000 * time.time() - self._patience_ms
        start, latest, tapped_before = extent.stop, None, False
        for entry, batch in self._log.backwards(extent):
            if latest is None:
                too_far = time.monotonic() > deadline or (self._live and entry.stamp_ms < horizon_ms)
            else:
                too_far = latest.live and (self._live or not latest.ending) and entry.stamp_ms < horizon_ms
            if too_far or self._closing.is_set():
                break
            tapped_before |= bool(batch and batch.node == self._node)
            if batch and batch.node == self._upstream:
                latest = latest or batch
                if batch.run != latest.run:
                    break
                if tapped_before and latest.ending:  # it was the partner of an earlier run of this node
                    return extent.stop
                start = entry.offset
                if batch.first == batch.dropped:
                    break
        return start
