"""Opens the two inputs of a comparison, and chooses the size and scan in which they are compared."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import IntEnum
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from vqstream.operators.calibration.colour import MATRICES, tagged_matrix
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import UNSPECIFIED, Shape

from ..video.input.feeds import STDIN, now_us
from ..video.input.raw import named_as_raw
from ..video.picture.fields import Scan, sample_lines
from ..video.picture.planes import is_rgb
from ..video.source import Source
from ..video.timing.clock import FrameClock
from .film import meets_film

_SEGMENT_FRAMES, _MAX_SEGMENTS = 75, 10
_MIN_VOTES = 5
_VOTE_MARGIN = 0.9
"""A picture votes for a version whose squared error is below this share of the next best's."""


class _FieldsKept(IntEnum):
    BOTH = 0
    FIRST = 1
    SECOND = 2


@contextmanager
def open_pair(
    reference: str, processed: str, start_us: int | None, raw: str | None, settings: ChannelSettings
) -> Iterator[tuple[Source, Source]]:
    """`raw` is the format of the inputs that are named as raw video, such as *.yuv, or of both if neither is.

    Both start at `start_us`; by default, at the first date that they give, or now.
    """
    if reference == processed == STDIN:
        raise InputError("only one of the two inputs can be standard input")
    both = not named_as_raw(reference) and not named_as_raw(processed)

    def source(name: str) -> Source:
        return Source(name, raw=raw if both or named_as_raw(name) else None, as_file=True, settings=settings)

    with ExitStack() as stack:
        pair = [stack.enter_context(source(name)) for name in (reference, processed)]
        for at, other in enumerate(pair[::-1]):
            if pair[at].rate_assumed and not other.rate_assumed:
                pair[at] = stack.enter_context(pair[at].reopen(rate=other.raster.timebase.rate))
        times_us = start_us, pair[0].utc_us, pair[1].utc_us, now_us()
        pair[0].start_us = pair[1].start_us = next(each for each in times_us if each is not None)
        yield pair[0], pair[1]


def common_matrix(reference: Source, processed: Source, settings: ChannelSettings) -> str | None:
    """An RGB reference takes the other's. Otherwise calibration follows the reference's, unless it is off."""
    frames = reference.sequence.first_frame, processed.sequence.first_frame
    if settings.calibrate == "auto" and not is_rgb(frames[0].format):
        return None
    tags = [tagged_matrix(frame.colorspace) for frame in frames if not is_rgb(frame.format)]
    names = (name for name, code in MATRICES.items() if tags and UNSPECIFIED not in tags and code == tags[0])
    return next(names, None)


def common_shape(reference: Source, processed: Source) -> Shape:
    """The reference's size. An interlaced input is deinterlaced only to meet one that really has been."""
    shape = reference.raster.shape
    if meets_film(reference, processed):
        return shape._replace(interlaced=False)
    if shape.interlaced == processed.raster.interlaced:
        return shape
    woven, other = (reference, processed) if shape.interlaced else (processed, reference)
    if other.raster.timebase.rate > 1.5 * woven.raster.timebase.rate:
        return shape._replace(interlaced=False)
    # The flag alone proves nothing: an encoder that is not told of interlace keeps both fields, and flags progressive.
    kept = _fields_kept(woven, other)
    if kept is _FieldsKept.SECOND:
        other.sequence.notes.append("the fields were swapped before deinterlacing: each frame shows the second field")
    if kept is None:
        return shape._replace(interlaced=other.raster.height == woven.raster.height)
    return shape._replace(interlaced=kept is _FieldsKept.BOTH)


def _fields_kept(woven: Source, other: Source) -> _FieldsKept | None:
    """Which version of `woven` the pictures of `other` are nearest to.

    None where too little moves to tell, or an input cannot be read twice.
    """
    if not (woven.can_reopen and other.can_reopen):
        return None
    from scipy.spatial.distance import cdist  # slow to import, and seldom needed

    shape = woven.raster.shape._replace(interlaced=False)
    reverse = Scan.TOP_FIRST if woven.sequence.flagged_scan is Scan.BOTTOM_FIRST else Scan.BOTTOM_FIRST
    votes = np.zeros(len(_FieldsKept), int)
    with ExitStack() as stack:
        samples = [
            stack.enter_context(closing(_sample(*version)))
            for version in ((other, shape), (woven, woven.raster.shape), (woven, shape), (woven, shape, reverse))
        ]
        for candidate, *versions in islice(zip(*samples, strict=False), _MAX_SEGMENTS):
            errors = np.array([cdist(candidate, version, "sqeuclidean").min(axis=1) for version in versions])
            nearest, second = np.sort(errors, axis=0)[:2]
            votes += np.bincount(errors.argmin(axis=0)[nearest < _VOTE_MARGIN * second], minlength=len(_FieldsKept))
            if votes.max() >= _MIN_VOTES:
                return _FieldsKept(int(votes.argmax()))
    return None


def _sample(source: Source, shape: Shape, scan: Scan | None = None) -> Generator[NDArray[np.int32], None, None]:
    """Reads a file again from its start. Yields an array for each segment, with a row of samples for each picture."""
    with source.reopen() as again:
        frames = again.sequence.frames(shape, FrameClock(0, live=False), scan)
        rows = (sample_lines(frame.picture.luma, frame.picture.bit_depth).ravel() for frame in frames)
        while segment := list(islice(rows, _SEGMENT_FRAMES)):
            yield np.array(segment)
