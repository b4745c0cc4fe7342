"""A tap: one node's features or pictures, published to Kafka."""

import logging
import os
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from threading import Event

import numpy as np

from vqstream.operators.extract.aided import needs_upstream
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.frames import FrameHeader
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.timecode import Timebase
from vqstream.schemas.times import microseconds

from ..config import Config
from ..frames.spool import PictureSpool
from ..kafka.cluster import Cluster
from ..kafka.publisher import Publisher
from ..kafka.topics import prepare_features
from ..video.input.network import SCHEMES
from ..video.source import Source
from .features import feature_batches
from .producers import FrameProducer
from .report import TapReport
from .upstream import upstream_features

log = logging.getLogger(__name__)

_SILENCE_S = 12
"""The longest that calibration keeps a file's first records back. Workers wait 32 s for a node by default."""


def tap(
    source: str | os.PathLike[str],
    config: Config,
    *,
    channel: str,
    node: str,
    start: datetime | None = None,
    raw: str | None = None,
    frames: bool = False,
    stop: Event | None = None,
) -> TapReport:
    """Publish the features of `source` until it ends or `stop` is set.

    `start` is the time of the first frame; by default, now. `raw` states the format of video that has no header,
    such as `1920x1080i25:uyvy422`. With `frames`, the pictures are published instead, for a worker to extract.
    """
    settings = config.channel(channel)
    settings.check_node(channel, node)
    start_us = None if start is None else microseconds(start)
    if os.fspath(source).startswith(SCHEMES):
        _rehearse(settings, channel, node)
    with Source(os.fspath(source), start_us=start_us, raw=raw) as video, ExitStack() as stack:
        cluster = Cluster(config.kafka)
        prepare_features(cluster)
        outlet: FeatureProducer | _PictureOutlet
        keep = None
        if frames:
            stash = stack.enter_context(closing(PictureSpool()))
            outlet, keep = _PictureOutlet(FrameProducer(config, channel, node), stash), stash.put
            settings = settings.model_copy(update={"models": ()})  # it still calibrates
        else:
            outlet = FeatureProducer(config)
        upstream = None
        if needs_upstream(settings, node):
            upstream = stack.enter_context(
                upstream_features(config.kafka, cluster, settings, channel, node, live=video.live)
            )
        stop = stop or Event()
        for batch in feature_batches(video, settings, channel, node, stop, upstream, silence_s=_SILENCE_S, keep=keep):
            outlet.publish(batch)
        return outlet.flush()


def _rehearse(settings: ChannelSettings, channel: str, node: str) -> None:
    """Load the kernels, or compile them, before a feed that cannot wait begins to come."""
    raster = Raster(352, 288, Timebase(Fraction(25)))
    luma = np.random.default_rng(0).integers(16, 236, (raster.height, raster.width), np.uint8)
    with suppress(InputError):  # the feed's own raster may suit the settings
        tap = Extractor(settings, channel=channel, node=node, run=node, raster=raster, live=True, timecode_source=None)
        for label in range(tap.history + raster.timebase.nominal + 1):
            tap.add(Picture(luma, (luma[::2, ::2],) * 2, 8, label, 0))


class _PictureOutlet:
    """Publishes the pictures that each record stands for, with what calibration has found."""

    def __init__(self, outlet: FrameProducer, stash: PictureSpool) -> None:
        self._outlet, self._stash = outlet, stash

    def publish(self, batch: FeatureBatch) -> None:
        for index in range(batch.first, batch.end):
            picture = self._stash.get(index)
            header = _header(batch, index, picture.label, picture.time_us)
            self._outlet.publish(replace(header, coded_bytes=batch.coded_bytes[index - batch.first]), picture)
            self._stash.release([index])
        if batch.ending:
            time_us = batch.time_us + batch.raster.timebase.duration_us(len(batch.labels))
            self._outlet.publish(replace(_header(batch, batch.end, 0, time_us), ending=batch.ending), None)

    def flush(self) -> TapReport:
        return self._outlet.flush()


def _header(batch: FeatureBatch, index: int, label: int, time_us: int) -> FrameHeader:
    return FrameHeader(
        *(batch.channel, batch.node, batch.run, index, batch.dropped if index == batch.first else 0, label, time_us),
        *(batch.raster, batch.live, batch.timecode_source, batch.notes, batch.shift, batch.stretch),
    )


class FeatureProducer:
    """Rides out an outage of the broker in a bounded buffer. When that is full a file waits; a live feed cannot."""

    def __init__(self, config: Config) -> None:
        self._topic = config.kafka.topics.features
        self._patience_s = config.tap.outage_s
        self._publisher = Publisher(config.kafka, buffer_mb=config.tap.buffer_mb, prepare=prepare_features)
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
