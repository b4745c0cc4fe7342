"""A tap: one node's features, published to Kafka."""

import logging
import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from threading import Event

from vqstream.operators.downstream import listens
from vqstream.operators.section import unknown
from vqstream.schemas.features import FeatureBatch

from .config import Config
from .extracting import feature_batches, microseconds
from .kafka.cluster import Cluster
from .kafka.publisher import Publisher
from .upstream import listening
from .video.source import Source

log = logging.getLogger(__name__)

_SILENCE_S = 12
"""The longest that calibration keeps a file's first records back. Workers wait 32 s for a node by default."""


@dataclass
class TapReport:
    frames: int = 0
    """Published."""
    dropped: int = 0
    bytes: int = 0


def tap(
    source: str | os.PathLike[str],
    config: Config,
    *,
    channel: str,
    node: str,
    start: datetime | None = None,
    raw: str | None = None,
    stop: Event | None = None,
) -> TapReport:
    """Publish the features of `source` until it ends or `stop` is set.

    `start` is the time of the first frame; by default, now. `raw` states the format of video that has no header,
    such as `1920x1080i25:uyvy422`.
    """
    settings = config.channel(channel)
    if node not in settings.nodes:
        raise unknown(f"node of {channel}", node, settings.nodes)
    start_us = None if start is None else microseconds(start)
    with Source(os.fspath(source), start_us=start_us, raw=raw) as video, ExitStack() as stack:
        cluster = Cluster(config.kafka)
        cluster.prepare_features()
        outlet = Outlet(config)
        upstream = None
        if listens(settings, node):
            upstream = stack.enter_context(listening(config.kafka, cluster, settings, channel, node, live=video.live))
        for batch in feature_batches(video, settings, channel, node, stop or Event(), upstream, silence_s=_SILENCE_S):
            outlet.publish(batch)
        return outlet.flush()


class Outlet:
    """Rides out an outage of the broker in a bounded buffer. When that is full a file waits; a live feed cannot."""

    def __init__(self, config: Config) -> None:
        self._topic = config.kafka.topics.features
        self._patience_s = config.tap.outage_s
        self._publisher = Publisher(config.kafka, buffer_mb=config.tap.buffer_mb)
        self.report = TapReport()
        self._unpublished = 0
        """Frames since the last record that was queued. The next one owns up to them."""

    def publish(self, batch: FeatureBatch) -> None:
        self.report.dropped += batch.dropped
        batch = replace(batch, dropped=batch.dropped + self._unpublished)
        value = self._publisher.encode(self._topic, batch)
        if batch.ending or not batch.live:
            self._publisher.send(self._topic, batch.channel, value, timeout_s=self._patience_s)
        elif not self._publisher.offer(self._topic, batch.channel, value):
            if not self._unpublished:
                log.warning("the buffer is full while Kafka is away: dropping frames from %d on", batch.first)
            self._unpublished = batch.dropped + len(batch.labels)
            self.report.dropped += len(batch.labels)
            return
        if self._unpublished:
            log.warning("publishing again, after dropping %d frames", self._unpublished)
        self._unpublished = 0
        self.report.frames += len(batch.labels)
        self.report.bytes += len(value)

    def flush(self) -> TapReport:
        self._publisher.flush(self._patience_s)
        return self.report
