"""Runs a tap: decodes one node's video, and publishes its features or pictures to Kafka."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from functools import partial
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
from ..kafka.topics import prepare_features
from ..video.input.network import SCHEMES
from ..video.input.options import InputOptions
from ..video.source import Source
from .features import feature_batches
from .producers import FeatureProducer, FrameProducer, TapReport
from .upstream import upstream_features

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
    program: int | None = None,
    rendition: str | None = None,
    allow: Sequence[str] = (),
) -> TapReport:
    """Publish the features of `source` until it ends or `stop` is set.

    `start` is the time of the first frame; by default, a playlist's date, or now. `raw` states the format of video
    that has no header, such as `1920x1080i25:uyvy422`. With `frames`, the pictures are published instead, for a worker
    to extract. `program` and `rendition` replace the channel's keys, and `allow` adds to its own.
    """
    settings = config.channel(channel)
    settings.check_node(channel, node)
    start_us = None if start is None else microseconds(start)
    if os.fspath(source).startswith(SCHEMES):
        _warm_up(settings, channel, node)
    options = InputOptions.of(settings, program=program, rendition=rendition, allow=allow)
    with ExitStack() as stack:
        video = stack.enter_context(
            Source(os.fspath(source), start_us=start_us, raw=raw, settings=settings, options=options)
        )
        cluster = Cluster(config.kafka)
        prepare_features(cluster)
        producer = FrameProducer(config, channel, node) if frames else FeatureProducer(config)
        publish: Callable[[FeatureBatch], None]
        if isinstance(producer, FrameProducer):
            spool = stack.enter_context(closing(PictureSpool()))
            publish, keep = partial(_publish_pictures, producer, spool), spool.put
            settings = settings.model_copy(update={"models": ()})  # it still calibrates
        else:
            publish, keep = producer.publish, None
        upstream = None
        if needs_upstream(settings, node):
            upstream = stack.enter_context(
                upstream_features(config.kafka, cluster, settings, channel, node, live=video.live)
            )
        stop = stop or Event()
        for batch in feature_batches(video, settings, channel, node, stop, upstream, silence_s=_SILENCE_S, keep=keep):
            publish(batch)
        return producer.flush()


def _warm_up(settings: ChannelSettings, channel: str, node: str) -> None:
    """Load the kernels, or compile them, before the socket opens: a network feed cannot wait."""
    raster = Raster(352, 288, Timebase(Fraction(25)))
    luma = np.random.default_rng(0).integers(16, 236, (raster.height, raster.width), np.uint8)
    with suppress(InputError):  # the feed's own raster may suit the settings
        tap = Extractor(settings, channel=channel, node=node, run=node, raster=raster, live=True, timecode_source=None)
        for label in range(tap.history + raster.timebase.nominal + 1):
            tap.add(Picture(luma, (luma[::2, ::2],) * 2, 8, label, 0))


def _publish_pictures(producer: FrameProducer, spool: PictureSpool, batch: FeatureBatch) -> None:
    """Publish the pictures that a record stands for, with its calibration."""
    for index in range(batch.first, batch.end):
        picture = spool.get(index)
        header = _header(batch, index, picture.label, picture.time_us)
        producer.publish(replace(header, coded_bytes=batch.coded_bytes[index - batch.first]), picture)
        spool.release([index])
    if batch.ending:
        time_us = batch.time_us + batch.raster.timebase.duration_us(len(batch.labels))
        producer.end_run(replace(_header(batch, batch.end, 0, time_us), ending=batch.ending))


def _header(batch: FeatureBatch, index: int, label: int, time_us: int) -> FrameHeader:
    return FrameHeader(
        *(batch.channel, batch.node, batch.run, index, batch.dropped if index == batch.first else 0, label, time_us),
        *(batch.raster, batch.live, batch.timecode_source, batch.notes, batch.shift, batch.stretch),
        format=batch.format,
    )
