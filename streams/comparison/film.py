"""Meets film with a copy of it in 3:2 pulldown, which an encoder may have flagged progressive."""

from collections.abc import Generator
from contextlib import closing
from itertools import islice

from ..video.cadence.telecine import TELECINE, TELECINE_RATE
from ..video.picture.fields import Scan
from ..video.source import Source
from ..video.timing.clock import FrameClock

_FILM_RATE = 24
_MAX_FRAMES, _LEAD = 300, 15
"""A field order is taken once it has found this many more frames of film than the other."""


def meets_film(reference: Source, processed: Source) -> bool:
    """Whether the rates are film's and pulldown's. If so, the faster input is told of fields that it does not flag."""
    film, video = sorted((reference, processed), key=lambda source: source.raster.timebase.rate)
    rates = film.raster.timebase.nominal, video.raster.timebase.nominal
    if film.raster.interlaced or rates != (_FILM_RATE, TELECINE_RATE):
        return False
    if video.can_reopen and not video.raster.interlaced and (scan := _field_order(video)):
        video.sequence.stated_scan = scan
        video.sequence.notes.append(f"flagged progressive, but it has fields, with the {scan.value} one first")
    return True


def _field_order(source: Source) -> Scan | None:
    lead = 0
    with closing(_is_film(source, Scan.TOP_FIRST)) as tops, closing(_is_film(source, Scan.BOTTOM_FIRST)) as bottoms:
        for top, bottom in islice(zip(tops, bottoms, strict=True), _MAX_FRAMES):
            if abs(lead := lead + top - bottom) >= _LEAD:
                return Scan.of(top_first=lead > 0)
    return None


def _is_film(source: Source, scan: Scan) -> Generator[bool, None, None]:
    with source.reopen() as again:
        again.sequence.stated_scan = scan
        for frame in again.sequence.frames(again.raster.shape, FrameClock(0, live=False)):
            yield TELECINE in frame.notes
