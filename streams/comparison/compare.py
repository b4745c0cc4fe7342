"""Scores a processed file against its reference: extracts each in a thread, and batches both to the join."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from itertools import count
from threading import Event
from typing import Any

from vqstream.operators.control.channel import ChannelControl
from vqstream.operators.extract.aided import Fetch, needs_upstream
from vqstream.operators.join import ChannelJoin
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.names import check_name
from vqstream.schemas.picture import Raster
from vqstream.schemas.results import FrameRows, Row
from vqstream.schemas.times import microseconds

from ..config import with_keys
from ..frames.spool import PictureSpool
from ..sheets.class_files import with_class_files
from ..tapping.features import feature_batches
from ..video.source import Source
from .inputs import common_matrix, common_shape, open_pair
from .locked_iterator import LockedIterator
from .prefetch import prefetched
from .summary import Summary, SummaryBuilder

Progress = Callable[[int, int | None], None]


def compare(
    reference: str | os.PathLike[str],
    processed: str | os.PathLike[str],
    *,
    models: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    channel: str = "compare",
    start: datetime | None = None,
    raw: str | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Score `processed` against `reference`, by default with `j240`.

    `settings` takes a channel's keys, such as `{"j240.block": "8x8"}`. With `out`, the tables are written there
    too, under `channel`, with `start` as the time of the first frames. `progress` is called with the frames read from
    both files so far, and the number expected where it is known. `raw` states the format of files that have no
    header, such as `1920x1080p25:yuv420p`.
    """
    channel_settings = _settings(models, settings or {})
    check_name(channel)
    start_us = None if start is None else microseconds(start)
    with ExitStack() as stack:
        sources = stack.enter_context(
            open_pair(os.fspath(reference), os.fspath(processed), start_us, raw, channel_settings)
        )
        if channel_settings.raster is None:
            rate = channel_settings.max_rate or float(max(source.raster.timebase.rate for source in sources))
            common = {"raster": str(common_shape(*sources)), "max_rate": rate}
            channel_settings = channel_settings.model_copy(update=common)
        if channel_settings.matrix is None:
            channel_settings = channel_settings.model_copy(update={"matrix": common_matrix(*sources, channel_settings)})
        spools = _spools(channel_settings, sources[0], stack)
        join = ChannelJoin(channel, channel_settings, None, lambda batch, at: spools[batch.node].get(batch.first + at))
        writer = None
        if out is not None:
            from ..store.folder import Folder
            from ..store.parquet import sole_writer  # pyarrow is slow to import

            writer = sole_writer(Folder(out))
        batches = _extract_both(sources, channel_settings, channel, spools, stack)
        expected = [source.expected_frames for source in sources]
        total = sum(filter(None, expected)) if all(expected) else None
        builder = SummaryBuilder(channel_settings, sources[0].raster.timebase)
        done = 0
        law = channel_settings.control
        control = law and ChannelControl(channel, channel_settings.controlled, law, join.open_events)
        for batch, rows in _join_interleaved(join, batches):
            rows += control.update(batch, rows, stamp_ms=0) if control else ()
            builder.add(rows)
            _release(spools, rows)
            if writer:
                writer.add(rows)
            if progress:
                progress(done := done + len(batch.labels), total)
        if writer:
            writer.flush()
    return builder.summary()


def _settings(models: Sequence[str], settings: Mapping[str, Any]) -> ChannelSettings:
    # Neither file can get far ahead of the other here, so the buffer needs no bound.
    table = with_class_files(with_keys({"nodes": ("reference", "processed"), "max_buffer_mb": 1e9}, settings))
    result = ChannelSettings.read(table | {"models": tuple(dict.fromkeys(models))} if models else table)
    if len(result.nodes) != 2:
        raise InputError("nodes: two files need two names")
    return result


def _spools(settings: ChannelSettings, reference: Source, stack: ExitStack) -> dict[str, PictureSpool]:
    """Where each node's pictures wait to be paired. There are none unless a model needs them."""
    models, shape = settings.models_needing("pictures"), settings.shape
    assert shape
    for model in models:  # one that cannot run says so now
        settings.spec(model, Raster(shape.width, shape.height, reference.raster.timebase, shape.interlaced))
    return {node: stack.enter_context(closing(PictureSpool())) for node in settings.nodes if models}


def _release(spools: Mapping[str, PictureSpool], rows: Sequence[Row]) -> None:
    for row in rows if spools else ():
        if isinstance(row, FrameRows) and row.link.from_node != row.link.to_node:
            for node, indices in ((row.link.from_node, row.reference_frame), (row.link.to_node, row.processed_frame)):
                spools[node].release(index for index in indices if index is not None)


def _extract_both(
    sources: tuple[Source, Source],
    settings: ChannelSettings,
    channel: str,
    spools: Mapping[str, PictureSpool],
    stack: ExitStack,
) -> dict[str, Iterator[FeatureBatch]]:
    """Each file's records, made in a thread of its own. The processed side reads the reference's too, as a tap does."""
    first, last = settings.topology.end_to_end
    stop, depth = Event(), 4 if spools else 16

    def records(source: Source, node: str, upstream: Fetch | None = None) -> Iterator[FeatureBatch]:
        keep = spools[node].put if spools else None
        return feature_batches(source, settings, channel, node, stop, upstream, keep=keep)

    reference = stack.enter_context(prefetched(records(sources[0], first), depth))
    shared = LockedIterator(reference, [first, last] if needs_upstream(settings, last) else [first])

    def processed() -> Iterator[FeatureBatch]:
        yield from records(sources[1], last, lambda node, wait: shared.next(last))
        shared.leave(last)

    batches = {first: iter(lambda: shared.next(first), None), last: stack.enter_context(prefetched(processed(), depth))}
    stack.callback(stop.set)
    return batches


def _join_interleaved(
    join: ChannelJoin, batches: dict[str, Iterator[FeatureBatch]]
) -> Iterator[tuple[FeatureBatch, list[Row]]]:
    """Feed whichever node is behind, with the join's clock held still. Yields each record and its rows."""
    offsets = count()
    while batches:
        node = min(batches, key=join.backlog_s)
        if batch := next(batches[node], None):
            yield batch, join.feed(batch, next(offsets), stamp_ms=0)
        else:
            del batches[node]
