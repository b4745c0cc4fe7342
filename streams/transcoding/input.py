"""A source's pictures as an encoder takes them: 8-bit 4:2:0 at an even pace, a window at a time."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from threading import Event
from typing import NamedTuple

import numpy as np
from av import VideoFrame
from av.video.frame import PictureType

from vqstream.schemas.frames import PixelFormat
from vqstream.schemas.picture import Picture
from vqstream.schemas.timecode import Timebase

from ..video import planes
from ..video.fields import Scan
from ..video.filters import Filters
from ..video.source import Source
from .codecs import H264, Codec

PIXEL_FORMAT = "yuv420p"
_SLACK = Fraction(3, 4)
"""Of a frame period. Timestamps that only jitter add and drop nothing."""
_BT709, _BT601 = 1, 6  # matrix_coefficients of H.273
_SD_LINES = 576


class Form(NamedTuple):
    """What is the same for every picture of the output."""

    width: int
    height: int
    timebase: Timebase
    scan: Scan
    timed: bool
    """Whether the source has timecode."""
    sample_aspect: Fraction | None
    colour: tuple[int, int, int]
    """The primaries, transfer characteristics and matrix, by the numbers of H.273."""


class Window(NamedTuple):
    first: int
    """The index of its first frame in the output."""
    frames: list[VideoFrame]
    labels: list[int]


class Intake:
    def __init__(self, source: Source, codec: Codec) -> None:
        """`source` counts its time from zero."""
        self._source, self._filters = source, Filters()
        self._notes: dict[str, None] = {}
        self._added = self._dropped = 0
        reading, raster = source.reading, source.raster
        first, scan = reading.first_frame, Scan.PROGRESSIVE
        if raster.interlaced:
            flagged = reading.conformer(raster.shape).flagged_scan(first)
            scan = Scan.TOP_FIRST if flagged is Scan.PROGRESSIVE else flagged
        width, height = raster.width, raster.height
        if codec is H264:  # it crops by whole chroma samples, of each field
            width, height = width + width % 2, height + -height % (4 if raster.interlaced else 2)
            if (width, height) != (raster.width, raster.height):
                self._notes[f"H.264 has no {raster.shape}: its edge is repeated to make {width}x{height}"] = None
        aspect = reading.decoder.stream.sample_aspect_ratio or None
        matrix = (_BT709 if first.height > _SD_LINES else _BT601) if planes.is_rgb(first.format) else first.colorspace
        self.form = Form(
            *(width, height, raster.timebase, scan, source.timecode_source is not None),
            sample_aspect=1 / aspect if aspect and first.rotation % 180 == 90 else aspect,
            colour=(first.color_primaries, first.color_trc, matrix),
        )

    @property
    def notes(self) -> list[str]:
        paced = f"to keep a constant frame rate, {self._added} pictures are repeated and {self._dropped} left out"
        return [*self._notes, *([paced] if self._added or self._dropped else [])]

    def windows(self, length: int, stop: Event) -> Iterator[Window]:
        """The last may be shorter."""
        paced, first = self._paced(stop), 0
        while items := list(islice(paced, length)):
            yield Window(first, [frame for frame, _ in items], [label for _, label in items])
            first += len(items)

    def _paced(self, stop: Event) -> Iterator[tuple[VideoFrame, int]]:
        """Gaps are filled, so that the audio stays in step."""
        timebase, due = self.form.timebase, 0
        last: tuple[VideoFrame, int] | None = None
        for arrival in filter(None, self._source.arrivals(None, stop)):
            self._notes |= dict.fromkeys(arrival.notes)
            place = arrival.picture.time_us * timebase.rate / 1_000_000
            if place < due - _SLACK:
                self._dropped += 1
                continue
            while last and place > due + _SLACK:
                last = last[0], (last[1] + 1) % timebase.day
                self._added, due = self._added + 1, due + 1
                yield last
            last, due = (self._frame(arrival.picture), arrival.picture.label), due + 1
            yield last

    def _frame(self, picture: Picture) -> VideoFrame:
        form, pixel_format = self.form, PixelFormat.of(picture)
        frame = VideoFrame(form.width, form.height, str(pixel_format))
        for plane, samples in zip(frame.planes, (picture.luma, *(picture.chroma or ())), strict=True):
            rows, columns = samples.shape
            room = np.frombuffer(memoryview(plane), samples.dtype).reshape(plane.height, -1)
            room[:rows, :columns] = samples
            room[:rows, columns : plane.width] = samples[:, -1:]
            room[rows:] = room[rows - 1]
        steps = []
        if str(pixel_format) != PIXEL_FORMAT:
            self._notes[f"{pixel_format} is converted to {PIXEL_FORMAT}"] = None
            by_field = form.scan is not Scan.PROGRESSIVE
            steps += [f"scale=interl={by_field:d}:in_range=tv:out_range=tv", f"format={PIXEL_FORMAT}"]
        if form.scan is not Scan.PROGRESSIVE:
            steps.append(f"setfield={'tff' if form.scan is Scan.TOP_FIRST else 'bff'}")
        (frame,) = self._filters.run(tuple(steps), frame)
        frame.pict_type = PictureType.NONE
        return frame
