"""Prepares a source's pictures for the encoder: 8-bit 4:2:0 at a constant frame rate, in windows."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from threading import Event
from typing import NamedTuple

from av import VideoFrame
from av.video.frame import PictureType

from vqstream.schemas.frames import PixelFormat
from vqstream.schemas.picture import Picture
from vqstream.schemas.timecode import Timebase

from ..video.picture import planes
from ..video.picture.fields import Scan
from ..video.picture.filters import FilterGraph
from ..video.source import Source
from .codecs import H264, Codec

PIXEL_FORMAT = "yuv420p"
_JITTER = Fraction(3, 4)
"""Of a frame period. Timestamps that only jitter add and drop nothing."""
_BT709, _BT601 = 1, 6  # matrix_coefficients of H.273
_SD_LINES = 576


class StreamParameters(NamedTuple):
    """What is the same for every picture of the output."""

    width: int
    height: int
    timebase: Timebase
    scan: Scan
    has_timecode: bool
    sample_aspect: Fraction | None
    colour: tuple[int, int, int]
    """The primaries, transfer characteristics and matrix, by the numbers of H.273."""


class Window(NamedTuple):
    first: int
    """The index of its first frame in the output."""
    frames: list[VideoFrame]
    labels: list[int]


class EncoderInput:
    def __init__(self, source: Source, codec: Codec) -> None:
        """`source` counts its time from zero."""
        self._source, self._filters = source, FilterGraph()
        self._notes: dict[str, None] = {}
        self._added = self._dropped = 0
        sequence, raster = source.sequence, source.raster
        first, scan = sequence.first_frame, Scan.PROGRESSIVE
        if raster.interlaced:
            scan = Scan.BOTTOM_FIRST if sequence.flagged_scan is Scan.BOTTOM_FIRST else Scan.TOP_FIRST
        width, height = raster.width, raster.height
        if codec is H264:  # it crops by whole chroma samples, of each field
            width, height = width + width % 2, height + -height % (4 if raster.interlaced else 2)
            if (width, height) != (raster.width, raster.height):
                self._notes[f"H.264 has no {raster.shape}: its edge is repeated to make {width}x{height}"] = None
        aspect = sequence.decoder.stream.sample_aspect_ratio or None
        matrix = (_BT709 if first.height > _SD_LINES else _BT601) if planes.is_rgb(first.format) else first.colorspace
        self.params = StreamParameters(
            *(width, height, raster.timebase, scan, sequence.labeller.source is not None),
            sample_aspect=1 / aspect if aspect and first.rotation % 180 == 90 else aspect,
            colour=(first.color_primaries, first.color_trc, matrix),
        )

    @property
    def notes(self) -> list[str]:
        paced = f"to keep a constant frame rate, {self._added} pictures are repeated and {self._dropped} left out"
        return [*self._notes, *([paced] if self._added or self._dropped else [])]

    def windows(self, length: int, stop: Event) -> Iterator[Window]:
        """The last may be shorter."""
        paced, first = self._constant_rate(stop), 0
        while items := list(islice(paced, length)):
            yield Window(first, [frame for frame, _ in items], [label for _, label in items])
            first += len(items)

    def _constant_rate(self, stop: Event) -> Iterator[tuple[VideoFrame, int]]:
        """Gaps are filled, so that the audio stays in step."""
        timebase, due = self.params.timebase, 0
        last: tuple[VideoFrame, int] | None = None
        for frame in filter(None, self._source.frames(None, stop)):
            self._notes |= dict.fromkeys(frame.notes)
            position = frame.picture.time_us * timebase.rate / 1_000_000
            if position < due - _JITTER:
                self._dropped += 1
                continue
            while last and position > due + _JITTER:
                last = last[0], (last[1] + 1) % timebase.day
                self._added, due = self._added + 1, due + 1
                yield last
            last, due = (self._convert(frame.picture), frame.picture.label), due + 1
            yield last

    def _convert(self, picture: Picture) -> VideoFrame:
        params, pixel_format = self.params, PixelFormat.of(picture)
        steps = []
        if str(pixel_format) != PIXEL_FORMAT:
            self._notes[f"{pixel_format} is converted to {PIXEL_FORMAT}"] = None
            by_field = params.scan is not Scan.PROGRESSIVE
            steps += [f"scale=interl={by_field:d}:in_range=tv:out_range=tv", f"format={PIXEL_FORMAT}"]
        if params.scan is not Scan.PROGRESSIVE:
            steps.append(f"setfield={'tff' if params.scan is Scan.TOP_FIRST else 'bff'}")
        (frame,) = self._filters.run(tuple(steps), planes.to_frame(picture, params.width, params.height))
        frame.pict_type = PictureType.NONE
        return frame
