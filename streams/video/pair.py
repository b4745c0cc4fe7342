"""The two inputs of a comparison, and the shape in which they are compared."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import IntEnum
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Shape

from .clock import FrameClock
from .feeds import STDIN
from .fields import Scan, sample_lines
from .raw import named_as_raw
from .source import Source

_STRETCH_FRAMES, _MAX_STRETCHES = 75, 10
_MIN_VOTES = 5
_CLEARLY = 0.9
"""A picture votes for a version whose squared error is below this share of the next best's."""


class _Kept(IntEnum):
    BOTH = 0
    FIRST = 1
    SECOND = 2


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
    kept = _fields_kept(woven, other)
    if kept is _Kept.SECOND:
        other.reading.notes.append("the fields were swapped before deinterlacing: each frame shows the second field")
    if kept is None:
        return shape._replace(interlaced=other.raster.height == woven.raster.height)
    return shape._replace(interlaced=kept is _Kept.BOTH)


def _fields_kept(woven: Source, other: Source) -> _Kept | None:
    """Which version of `woven` the pictures of `other` are nearest to.

    None where too little moves to tell, or an input cannot be read twice.
    """
    if not all(source.path != STDIN and Path(source.path).is_file() for source in (woven, other)):
        return None
    from scipy.spatial.distance import cdist  # slow to import, and seldom needed

    shape = woven.raster.shape._replace(interlaced=False)
    flagged = woven.reading.conformer(shape).flagged_scan(woven.reading.first_frame)
    reverse = Scan.TOP_FIRST if flagged is Scan.BOTTOM_FIRST else Scan.BOTTOM_FIRST
    votes = np.zeros(len(_Kept), int)
    with ExitStack() as stack:
        surveys = [
            stack.enter_context(closing(_survey(*version)))
            for version in ((other, shape), (woven, woven.raster.shape), (woven, shape), (woven, shape, reverse))
        ]
        for shown, *versions in islice(zip(*surveys, strict=False), _MAX_STRETCHES):
            errors = np.array([cdist(shown, version, "sqeuclidean").min(axis=1) for version in versions])
            nearest, second = np.sort(errors, axis=0)[:2]
            votes += np.bincount(errors.argmin(axis=0)[nearest < _CLEARLY * second], minlength=len(_Kept))
            if votes.max() >= _MIN_VOTES:
                return _Kept(int(votes.argmax()))
    return None


def _survey(source: Source, shape: Shape, scan: Scan | None = None) -> Generator[NDArray[np.int32], None, None]:
    """A file from its start again, in stretches, with a row of samples for each picture."""
    with Source(source.path, raw=source.raw) as again:
        arrivals = again.reading.arrivals(again.reading.conformer(shape, scan), FrameClock(0, live=False))
        rows = (sample_lines(each.picture.luma, each.picture.bit_depth).ravel() for _, each in arrivals)
        while stretch := list(islice(rows, _STRETCH_FRAMES)):
            yield np.array(stretch)
