"""Frames on their way to Kafka."""

import logging
from dataclasses import replace

from vqstream.operators.extract.aided import answers_upstream
from vqstream.schemas.errors import InputError
from vqstream.schemas.frames import FrameChunk, FrameCodec, FrameHeader, split
from vqstream.schemas.picture import Picture

from ..config import Config
from ..frames.payload import encode
from ..kafka.cluster import Cluster
from ..kafka.publisher import Publisher
from ..kafka.topics import prepare_frames
from .report import TapReport

log = logging.getLogger(__name__)


class FrameOutlet:
    """Rides out an outage of the broker as a tap does: when its buffer is full a file waits, and a live feed drops."""

    def __init__(self, config: Config, channel: str, node: str) -> None:
        settings = config.channel(channel)
        settings.check_node(channel, node)
        if answers_upstream(settings, node):
            raise InputError(
                f"a model of {channel} needs the tap at {node} to answer upstream features, which frames cannot do: "
                "give that model a channel of its own"
            )
        prepare_frames(Cluster(config.kafka))
        self._topic, self._codec = config.kafka.topics.frames, FrameCodec(settings.frame_codec)
        self._patience_s = config.tap.outage_s
        self._publisher = Publisher(config.kafka, buffer_mb=config.tap.buffer_mb, prepare=prepare_frames)
        self.report = TapReport()
        self._unpublished = 0
        """Frames since the last one that was queued. The next one owns up to them."""

    def publish(self, header: FrameHeader, picture: Picture | None) -> None:
        """There is no picture where the header ends the run."""
        self.report.dropped += header.dropped
        header = replace(header, dropped=header.dropped + self._unpublished)
        for chunk in split(header, *encode(picture, self._codec)) if picture else [FrameChunk(header)]:
            value = self._publisher.encode(self._topic, chunk)
            if header.ending or not header.live:
                self._publisher.send(self._topic, header.channel, value, timeout_s=self._patience_s)
            elif not self._publisher.offer(self._topic, header.channel, value):
                if not self._unpublished:
                    log.warning("Kafka is away or too slow: dropping frames from %d on", header.index)
                self._unpublished = header.dropped + 1
                self.report.dropped += 1
                return
            self.report.bytes += len(value)
        if self._unpublished:
            log.warning("publishing again, after dropping %d frames", self._unpublished)
        self._unpublished = 0
        self.report.frames += picture is not None

    def flush(self) -> TapReport:
        self._publisher.flush(self._patience_s)
        return self.report
