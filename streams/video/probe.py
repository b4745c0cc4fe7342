"""What `vqstream probe` shows."""

from dataclasses import dataclass

from .clock import FrameClock
from .fields import Scan
from .planes import bit_depth
from .source import Source


@dataclass(frozen=True)
class Description:
    width: int
    height: int
    """As coded, with any VBI lines."""
    rate: str
    bit_depth: int
    interlaced: bool
    timecode: str | None
    """The first frame's."""
    timecode_source: str | None
    first_field: str | None
    codec: str
    pixel_format: str
    raster: str
    """The shape in which a tap extracts, unless its channel names another."""
    notes: list[str]


def describe(name: str, raw: str | None = None) -> Description:
    with Source(name, raw=raw) as source:
        reading, raster = source.reading, source.raster
        frame, conformer = reading.first_frame, reading.conformer(raster.shape)
        scan = conformer.flagged_scan(frame)
        _, first = next(reading.arrivals(conformer, FrameClock(0, live=False)))
        return Description(
            width=frame.width,
            height=frame.height,
            rate=f"{raster.timebase.rate.numerator}/{raster.timebase.rate.denominator}",
            bit_depth=bit_depth(frame.format),
            interlaced=raster.interlaced,
            timecode=raster.timebase.format(first.picture.label) if first.timecode_source else None,
            timecode_source=first.timecode_source,
            first_field=None if scan is Scan.PROGRESSIVE else scan.value,
            codec=reading.decoder.codec,
            pixel_format=frame.format.name,
            raster=str(raster.shape),
            notes=list(first.notes),
        )
