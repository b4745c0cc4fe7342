"""A tap's Kafka producers, of features and of frames, with the policy for an outage of the broker."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from vqstream.operators.extract.aided import answers_upstream
from vqstream.schemas.datum import Record
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.frames import FrameChunk, FrameCodec, FrameHeader, split
from vqstream.schemas.picture import Picture

from ..config import Config
from ..frames.payload import encode
from ..kafka.cluster import Cluster
from ..kafka.publisher import Publisher
from ..kafka.topics import prepare_features, prepare_frames

log = logging.getLogger(__name__)

_Item = TypeVar("_Item", FeatureBatch, FrameHeader)


@dataclass
class TapReport:
    frames: int = 0
    """Published."""
    dropped: int = 0
    bytes: int = 0


class _TapProducer:
    """Buffers records through an outage. When the buffer is full, a file waits and a live feed drops frames."""

    _DROP_CAUSE: str

    def __init__(self, config: Config, topic: str, prepare: Callable[[Cluster], None]) -> None:
        self._topic, self._outage_s = topic, config.tap.outage_s
        self._publisher = Publisher(config.kafka, buffer_mb=config.tap.buffer_mb, prepare=prepare)
        self.report = TapReport()
        self._unpublished = 0
        """Frames dropped since the last record that was queued. The next record counts them in its `dropped`."""

    def flush(self) -> TapReport:
        self._publisher.flush(self._outage_s)
        return self.report

    def _publish(self, item: _Item, first: int, frames: int, records: Callable[[_Item], Iterable[Record]]) -> None:
        """Queue the `records` of an item that stands for `frames` frames, from index `first`."""
        self.report.dropped += item.dropped
        item = replace(item, dropped=item.dropped + self._unpublished)
        for record in records(item):
            value = self._publisher.encode(self._topic, record)
            if item.ending or not item.live:
                self._publisher.send(self._topic, item.channel, value, timeout_s=self._outage_s)
            elif not self._publisher.offer(self._topic, item.channel, value):
                if not self._unpublished:
                    log.warning("%s: dropping frames from %d on", self._DROP_CAUSE, first)
                self._unpublished = item.dropped + frames
                self.report.dropped += frames
                return
            self.report.bytes += len(value)
        if self._unpublished:
            log.warning("publishing again, after dropping %d frames", self._unpublished)
        self._unpublished = 0
        self.report.frames += frames


class FeatureProducer(_TapProducer):
    _DROP_CAUSE = "the buffer is full while Kafka is away"

    def __init__(self, config: Config) -> None:
        super().__init__(config, config.kafka.topics.features, prepare_features)

    def publish(self, batch: FeatureBatch) -> None:
        self._publish(batch, batch.first, len(batch.labels), lambda record: [record])


class FrameProducer(_TapProducer):
    _DROP_CAUSE = "Kafka is away or too slow"

    def __init__(self, config: Config, channel: str, node: str) -> None:
        settings = config.channel(channel)
        settings.check_node(channel, node)
        if answers_upstream(settings, node):
            raise InputError(
                f"a model of {channel} needs the tap at {node} to answer upstream features, which frames cannot do: "
                "give that model a channel of its own"
            )
        prepare_frames(Cluster(config.kafka))
        super().__init__(config, config.kafka.topics.frames, prepare_frames)
        self._codec = FrameCodec(settings.frame_codec)

    def publish(self, header: FrameHeader, picture: Picture) -> None:
        self._publish(header, header.index, 1, lambda each: split(each, *encode(picture, self._codec)))

    def end_run(self, header: FrameHeader) -> None:
        self._publish(header, header.index, 0, lambda each: [FrameChunk(each)])
