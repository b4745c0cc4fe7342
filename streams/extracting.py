"""A source's feature records: the part that `tap` and `compare` share."""

import uuid
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from threading import Event

from vqstream.operators.extraction import Extraction
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.datum import MAX_TIME_US
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import Ending, FeatureBatch

from .video.source import Source


def microseconds(moment: datetime) -> int:
    """Since 1970. A time with no zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    time_us = (aware - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    if not 0 <= time_us < MAX_TIME_US:
        raise InputError(f"{moment} is outside the years 1970 to 2200")
    return time_us


def feature_batches(
    source: Source, settings: ChannelSettings, channel: str, node: str, stop: Event
) -> Iterator[FeatureBatch]:
    """The records up to the end of the input, or until `stop` is set. The last one says which.

    They make one run, unless a live feed comes back at another rate or with another kind of timecode.
    """
    extraction, current = None, None
    for arrival in source.arrivals(settings.shape, stop):
        if arrival is None:
            yield from extraction.flush() if extraction else ()
            continue
        if extraction is None or (arrival.raster, arrival.timecode_source) != current:
            yield from extraction.end(Ending.STOPPED) if extraction else ()
            current = arrival.raster, arrival.timecode_source
            extraction = Extraction(
                settings,
                channel=channel,
                node=node,
                run=uuid.uuid4().hex[:16],
                raster=arrival.raster,
                live=source.live,
                timecode_source=arrival.timecode_source,
            )
        if arrival.dropped:
            yield from extraction.drop(arrival.dropped)
        yield from extraction.add(arrival.picture, arrival.notes)
    if extraction:
        yield from extraction.end(Ending.STOPPED if stop.is_set() else Ending.FINISHED)
