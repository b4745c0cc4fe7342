"""The two inputs of a comparison, and the shape in which they are compared."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Shape

from .clock import Clock
from .feeds import STDIN
from .fields import Scan
from .raw import named_as_raw
from .source import Source

_SURVEY_S = 10


@contextmanager
def open_pair(reference: str, processed: str, start_us: int, raw: str | None) -> Iterator[tuple[Source, Source]]:
    """`raw` is the format of the inputs that are named as raw video, such as *.yuv, or of both if neither is."""
    if reference == processed == STDIN:
        raise InputError("only one of the two inputs can be standard input")
    both = not named_as_raw(reference) and not named_as_raw(processed)

    def source(name: str) -> Source:
        return Source(name, start_us=start_us, raw=raw if both or named_as_raw(name) else None, as_file=True)

    with source(reference) as ours, source(processed) as theirs:
        yield ours, theirs


def common_shape(reference: Source, processed: Source) -> Shape:
    """The reference's size. An interlaced input is deinterlaced only to meet one that really has been."""
    shape = reference.raster.shape
    if shape.interlaced == processed.raster.interlaced:
        return shape
    woven, other = (reference, processed) if shape.interlaced else (processed, reference)
    if other.raster.timebase.rate > 1.5 * woven.raster.timebase.rate:
        return shape._replace(interlaced=False)
    # The flag alone proves nothing: an encoder that is not told of interlace keeps both fields, and flags progressive.
    scan = _scan_shown(other)
    deinterlaced = scan is Scan.PROGRESSIVE or (scan is None and other.raster.height != woven.raster.height)
    if deinterlaced and _scan_shown(woven) is Scan.PROGRESSIVE:  # segmented frames, which need no deinterlacing
        return shape._replace(interlaced=True)
    return shape._replace(interlaced=not deinterlaced)


def _scan_shown(source: Source) -> Scan | None:
    """By the motion in a file's first seconds. None where there is too little, or it cannot be read twice."""
    if source.path == STDIN or not Path(source.path).is_file():
        return None
    with Source(source.path, raw=source.raw) as again:
        conformer = again.reading.conformer(again.raster.shape)
        arrivals = again.reading.arrivals(conformer, Clock(0, live=False))
        for _ in islice(arrivals, again.raster.timebase.frames(_SURVEY_S)):
            if conformer.fields.scan:
                break
        return conformer.fields.scan
