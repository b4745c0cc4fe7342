"""Meets film with a copy of it in 3:2 pulldown, which an encoder may have flagged progressive."""

from itertools import islice

from ..video.cadence.telecine import TELECINE_RATE, film_field_order
from ..video.picture.fields import Scan
from ..video.source import Source
from ..video.timing.clock import FrameClock

_FILM_RATE = 24
_MAX_FRAMES = 300


def meets_film(reference: Source, processed: Source) -> bool:
    """Whether the rates are film's and pulldown's. If so, the faster input expects film, flagged or not."""
    film, video = sorted((reference, processed), key=lambda source: source.raster.timebase.rate)
    rates = film.raster.timebase.nominal, video.raster.timebase.nominal
    if film.raster.interlaced or rates != (_FILM_RATE, TELECINE_RATE):
        return False
    video.sequence.expects_film = True
    if video.can_reopen and not video.raster.interlaced and (scan := _field_order(video)):
        video.sequence.stated_scan = scan
        video.sequence.notes.append(f"flagged progressive, but it has fields, with the {scan.value} one first")
    return True


def _field_order(source: Source) -> Scan | None:
    with source.reopen() as again:
        frames = again.sequence.frames(again.raster.shape, FrameClock(0, live=False))
        return film_field_order(frame.picture for frame in islice(frames, _MAX_FRAMES))
