"""Netflix's VMAF of each frame."""

from collections.abc import Sequence

import numpy as np

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Picture, Plane

from ..descriptor import Measures, Region
from ..picture_method import PicturePair
from ..pooling import MeanOfFrames
from ..size import Size
from . import libvmaf
from .frame_by_frame import FrameByFrame, cropped, deepened

MIN_SIDE = 72
"""Up to 68 columns, libvmaf 3.2 gives scores that depend on uninitialised memory. At 16x16 it ends the process."""


class Vmaf(MeanOfFrames, FrameByFrame):
    """Beside its pair, a frame's score depends on the reference's pictures before and after: they give its motion."""

    looks_ahead = True

    def __init__(self, size: Size) -> None:
        if not libvmaf.is_available():
            raise InputError(
                "vmaf needs FFmpeg's libvmaf filter, and this build of PyAV has none: "
                "install PyAV's own wheel (pip install --force-reinstall --only-binary av av), or choose another model"
            )
        size.require("vmaf", MIN_SIDE)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        return self.inspect_run([pairs], area)[0]

    def inspect_run(self, run: Sequence[Sequence[PicturePair]], area: Region | None) -> list[Measures]:
        segments: list[list[Sequence[PicturePair]]] = []
        for pairs in run:
            if segments and _follows(pairs, segments[-1][-1][-1]):
                segments[-1].append(pairs)
            else:
                segments.append([pairs])
        return [np.array([value]) for segment in segments for value in _score_segment(segment, area)]


def _before(pairs: Sequence[PicturePair]) -> Picture | None:
    """The reference's picture before the last pair's."""
    return next((pair.reference for pair in reversed(pairs[:-1]) if pair.reference is not None), None)


def _bit_depth(pair: PicturePair) -> int:
    return min(depth for depth in libvmaf.FORMATS if depth >= max(pair.reference.bit_depth, pair.processed.bit_depth))


def _follows(pairs: Sequence[PicturePair], earlier: PicturePair) -> bool:
    """Whether one pass of libvmaf gives both frames the scores that each would get alone."""
    consecutive = _before(pairs) is earlier.reference and pairs[-1].reference is earlier.next_reference
    return consecutive and _bit_depth(pairs[-1]) == _bit_depth(earlier)


def _score_segment(segment: Sequence[Sequence[PicturePair]], area: Region | None) -> list[float]:
    first, last = segment[0][-1], segment[-1][-1]
    height, width = cropped(first.reference.luma, area).shape
    if min(height, width) < MIN_SIDE:
        return [np.nan] * len(segment)
    lead, tail = ([(each, each)] if each else [] for each in (_before(segment[0]), last.next_reference))
    pictures = lead + [(pairs[-1].processed, pairs[-1].reference) for pairs in segment] + tail
    bit_depth = _bit_depth(first)
    planes = ([_samples(picture, area, bit_depth) for picture in pair] for pair in pictures)
    return libvmaf.scores(planes, width, height, bit_depth)[len(lead) :][: len(segment)]


def _samples(picture: Picture, area: Region | None, bit_depth: int) -> Plane:
    """Never past the depth's greatest value, which libvmaf does not check."""
    luma = cropped(picture.luma, area)
    if picture.bit_depth > bit_depth:  # a neighbour, at a change of format
        luma = np.right_shift(luma, picture.bit_depth - bit_depth, dtype=np.uint16)
    elif bit_depth == 8:
        return luma
    luma = deepened(luma, min(picture.bit_depth, bit_depth), bit_depth).clip(max=(1 << bit_depth) - 1)
    return luma.astype(np.uint8 if bit_depth == 8 else np.uint16, copy=False)
