"""Describes an input's format and timecode, for `vqstream probe`."""

from dataclasses import dataclass, replace

from .input.hls.feed import PlaylistFeed
from .input.hls.playlist import Rendition
from .input.options import InputOptions
from .input.transport import Service
from .picture.fields import Scan
from .picture.planes import bit_depth
from .source import Source
from .timing.clock import FrameClock


@dataclass(frozen=True)
class ProbeResult:
    width: int
    height: int
    """As coded, with any VBI lines."""
    rate: str
    bit_depth: int
    interlaced: bool
    timecode: str | None
    """Of the first frame."""
    timecode_source: str | None
    first_field: str | None
    codec: str
    pixel_format: str
    raster: str
    """The shape in which a tap extracts, unless its channel names another."""
    notes: list[str]
    services: list[Service]
    """Of a transport stream."""
    renditions: list[Rendition]
    """Of a master playlist."""


def describe(name: str, raw: str | None = None, options: InputOptions | None = None) -> ProbeResult:
    with Source(name, raw=raw, options=replace(options or InputOptions(), all_services=True)) as source:
        sequence, raster = source.sequence, source.raster
        frame, scan = sequence.first_frame, sequence.flagged_scan
        multiplex = sequence.decoder.demuxer.multiplex
        first = next(sequence.frames(raster.shape, FrameClock(0, live=False)))
        return ProbeResult(
            width=frame.width,
            height=frame.height,
            rate=f"{raster.timebase.rate.numerator}/{raster.timebase.rate.denominator}",
            bit_depth=bit_depth(frame.format),
            interlaced=raster.interlaced,
            timecode=raster.timebase.format(first.picture.label) if first.timecode_source else None,
            timecode_source=first.timecode_source,
            first_field=None if scan is Scan.PROGRESSIVE else scan.value,
            codec=sequence.decoder.codec,
            pixel_format=frame.format.name,
            raster=str(raster.shape),
            notes=list(first.notes),
            services=multiplex.services if multiplex else [],
            renditions=source.feed.renditions if isinstance(source.feed, PlaylistFeed) else [],
        )
