"""What a picture's headers say of its display: which fields it fills, and its timecode."""

from enum import IntEnum
from typing import NamedTuple

from ..timing.timecodes import Stamp, timecode_text
from .nal import BitReader

_NTSC_COUNTING = 4
"""The `counting_type` that drops the first two numbers of a minute (H.264 table D-3)."""


class PicStruct(IntEnum):
    """H.265 table D.2, of which H.264 table D-1 has the first nine."""

    FRAME = 0
    TOP = 1
    BOTTOM = 2
    TOP_BOTTOM = 3
    BOTTOM_TOP = 4
    TOP_BOTTOM_TOP = 5
    BOTTOM_TOP_BOTTOM = 6
    DOUBLED = 7
    TRIPLED = 8
    TOP_SECOND = 9
    BOTTOM_SECOND = 10
    TOP_FIRST = 11
    BOTTOM_FIRST = 12

    @property
    def fields(self) -> int:
        """The field periods for which the picture is shown."""
        return (2, 1, 1, 2, 2, 3, 3, 4, 6, 1, 1, 1, 1)[self]

    @property
    def starts_at_top(self) -> bool | None:
        """None where the picture is shown whole."""
        return None if self in (self.FRAME, self.DOUBLED, self.TRIPLED) else self % 2 == 1


class PictureTiming(NamedTuple):
    structure: PicStruct
    """Of the picture that the decoder gives, in which H.264's and MPEG-2's two field pictures are one frame."""
    stamps: dict[str, Stamp]


class ClockTimestamps:
    """Reads a stream's timestamps in decoding order, since each may leave out what has not changed (H.264 D.2.3)."""

    def __init__(self) -> None:
        self._clock = [0, 0, 0]
        """Seconds, minutes and hours."""
        self._sent = 0
        """How many of those have ever been sent."""

    def read(self, sei: BitReader, frames_bits: int) -> dict[str, Stamp]:
        """From `counting_type` to `hours_value`, which H.264 D.1.3 and H.265 D.2.27 share."""
        counting_type, full, _, dropped = sei.bits(5), sei.bits(1), sei.bits(1), sei.bits(1)
        frames = sei.bits(frames_bits)
        for at, width in enumerate((6, 6, 5)):
            if not (full or sei.bits(1)):
                break
            self._clock[at], self._sent = sei.bits(width), max(self._sent, at + 1)
        seconds, minutes, hours = self._clock
        # The flag marks only the frame after a drop. Some encoders set it on every frame, and no counting type.
        drop_frame = counting_type == _NTSC_COUNTING or bool(dropped)
        text = timecode_text(hours, minutes, seconds, frames, drop_frame=drop_frame)
        return {"sei": Stamp(text, wraps=self._sent < 2)}
