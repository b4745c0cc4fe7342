"""A file or standard input, as pictures with timecodes."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from threading import Event
from types import TracebackType
from typing import Self

import av
import numpy as np

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Picture, Plane, Raster, Shape
from vqstream.schemas.timecode import Timebase

from .arrival import Arrival

STDIN = "-"


class Source:
    def __init__(
        self, name: str, *, start_us: int | None = None, raw: str | None = None, as_file: bool = False
    ) -> None:
        """`start_us` is the time of the first frame; by default, now."""
        self.name = "standard input" if name == STDIN else name
        self.live = name == STDIN
        self.notes: tuple[str, ...] = ()
        """What was converted or assumed for the latest picture."""
        self._start_us = time.time_ns() // 1000 if start_us is None else start_us
        try:
            self._container = av.open(sys.stdin.buffer if self.live else f"file:{Path(name)}", "r")
        except (av.FFmpegError, OSError) as error:
            raise InputError(f"{self.name}: {error.strerror}") from None
        if not self._container.streams.video:
            raise InputError(f"{self.name} holds no video")
        self._stream = stream = self._container.streams.video[0]
        stream.thread_type = "AUTO"
        rate = stream.guessed_rate or stream.average_rate
        if not rate:
            raise InputError(f"{self.name} states no frame rate")
        tags = (self._container.metadata, *(each.metadata for each in self._container.streams))
        timecode = next((each["timecode"] for each in tags if "timecode" in each), None)
        timebase = Timebase.of(timecode, rate) if timecode else Timebase(rate)
        self.timecode_source = "container" if timecode else None
        self._first_label = timebase.parse(timecode) if timecode else 0
        self.raster = Raster(stream.width, stream.height, timebase)
        seconds = self._container.duration and self._container.duration / av.time_base
        self.expected_frames: int | None = stream.frames or (timebase.frames(seconds) if seconds else None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self._container.close()

    def arrivals(self, shape: Shape | None, stop: Event) -> Iterator[Arrival | None]:
        """The pictures in a `shape`, until the input ends or `stop` is set. None means that a live feed is idle."""
        for picture in self.pictures():
            yield Arrival(picture, self.raster, self.timecode_source, self.notes)
            if stop.is_set():
                return

    def pictures(self) -> Iterator[Picture]:
        timebase = self.raster.timebase
        try:
            for index, frame in enumerate(self._container.decode(self._stream)):
                depth = frame.format.components[0].bits
                luma, *chroma = (_plane(plane, depth) for plane in frame.planes)
                label = (self._first_label + index) % timebase.day
                time_us = self._start_us + timebase.duration_us(index)
                yield Picture(luma, (chroma[0], chroma[1]) if chroma else None, depth, label, time_us)
        except av.FFmpegError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None


def _plane(plane: av.video.plane.VideoPlane, depth: int) -> Plane:
    samples: Plane = np.frombuffer(memoryview(plane), np.uint8 if depth <= 8 else np.uint16)
    return samples.reshape(plane.height, -1)[:, : plane.width]
