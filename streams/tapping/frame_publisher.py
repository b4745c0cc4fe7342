"""`FramePublisher`: publishes the pictures of an application's own pipeline to the frames topic."""

import uuid
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import Self

from av import VideoFrame

from vqstream.operators.calibration.colour import MATRICES
from vqstream.schemas.errors import InputError
from vqstream.schemas.features import Ending
from vqstream.schemas.frames import FrameHeader
from vqstream.schemas.picture import UNSPECIFIED, Raster, check_size
from vqstream.schemas.timecode import Timebase
from vqstream.schemas.times import microseconds

from ..config import Config
from ..video.picture.conformer import Conformer, native_shape
from ..video.picture.planes import to_picture
from ..video.picture.scaler import Scaler
from .producers import FrameProducer


class FramePublisher:
    """Publishes one node's pictures, as `tap --frames` does. Use it in a `with` block, from one thread.

    `rate` is in frames a second, such as `25` or `"30000/1001"`, and `timecode` is the first frame's. Set `live` to
    False where the pictures do not come at their own pace: they then wait for Kafka, and none is dropped.
    """

    def __init__(
        self,
        config: Config,
        *,
        channel: str,
        node: str,
        rate: Fraction | int | str,
        timecode: str | None = None,
        live: bool = True,
    ) -> None:
        try:
            exact_rate = Fraction(rate).limit_denominator(1001)
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"{rate!r} is not a frame rate: write it as 25 or '30000/1001'") from None
        self._timebase = Timebase.of(timecode, exact_rate) if timecode else Timebase(exact_rate)
        self._label = self._timebase.parse(timecode) if timecode else 0
        self._tc_source = "publisher" if timecode else None
        self._names, self._live = (channel, node, uuid.uuid4().hex[:16]), live
        settings = config.channel(channel)
        self._shape, self._matrix, self._scaler = settings.shape, MATRICES.get(settings.matrix or ""), Scaler()
        self._producer = FrameProducer(config, channel, node)
        self._conformer: Conformer[None] | None = None
        self._last: FrameHeader | None = None
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Says that the input has ended, and returns once the broker holds every frame."""
        self._closed = True
        if last := self._last:
            ending, time_us = Ending.STOPPED if kind else Ending.FINISHED, last.time_us + self._timebase.duration_us(1)
            self._producer.end_run(replace(last, index=last.index + 1, time_us=time_us, ending=ending))
        self._producer.flush()

    def publish(self, frame: VideoFrame, *, timecode: str | None = None, time: datetime | None = None) -> None:
        """The frame is converted as a tap's would be. By default its timecode follows the last, and its time is now."""
        if self._closed:
            raise InputError("this publisher's `with` block has ended")
        if timecode and not self._tc_source:
            raise InputError("a frame can have a timecode only where the publisher was given the first")
        label = self._timebase.parse(timecode) if timecode else self._label
        time_us = microseconds(time or datetime.now(UTC))
        check_size(frame.width, frame.height)
        shape = self._shape or native_shape(frame, interlaced=frame.interlaced_frame)
        if frame.interlaced_frame and not shape.interlaced:  # a deinterlacer needs the next frame
            raise InputError(f"the frame is interlaced, but {self._names[0]} is measured at {shape}: deinterlace it")
        self._shape = shape
        self._conformer = self._conformer or Conformer(shape, field_rate=False, stated_scan=None)
        (((planes, bit_depth, notes, native), _),) = self._conformer.conform([(frame, None)])
        form = native.format
        if self._matrix and form.matrix not in (self._matrix, UNSPECIFIED):
            planes, bit_depth, matrix, scaling = self._scaler.scale(native, shape, matrix=self._matrix)
            notes, form = native.renoted(notes, scaling), form._replace(matrix=matrix)
        raster = Raster(shape.width, shape.height, self._timebase, shape.interlaced)
        index = self._last.index + 1 if self._last else 0
        header = FrameHeader(
            *self._names, index, 0, label, time_us, raster, self._live, self._tc_source, notes, format=form
        )
        self._producer.publish(header, to_picture(planes, bit_depth, label, time_us))
        self._last, self._label = header, (label + 1) % self._timebase.day
