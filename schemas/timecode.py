"""SMPTE ST 12-1 timecode.

A *label* is a timecode held as a number: the frames since midnight. Above 30 frames/s the text counts every frame
(00-49 or 00-59), as FFmpeg and editing systems do.
"""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from .errors import InputError

_TEXT = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.,])(\d{2,3})", re.ASCII)
_DROP_FRAME_RATES = (Fraction(30000, 1001), Fraction(60000, 1001))
MAX_RATE = 300
UNEVEN = "the timestamps are uneven, as a variable rate makes them: the labels follow them to within a frame"
SKIPS = "the timestamps skip frames, lost or left out by a variable rate: the labels skip them too"
"""A tap's notes, by which the join knows a variable rate."""


@dataclass(frozen=True)
class Timebase:
    """A frame rate and its way of counting."""

    rate: Fraction
    drop_frame: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.rate <= MAX_RATE:
            raise InputError(f"a rate of {self.rate} frames/s is outside the limits of 0 to {MAX_RATE}")
        if self.drop_frame and self.rate not in _DROP_FRAME_RATES:
            raise InputError(f"drop-frame timecode exists at 29.97 and 59.94 frames/s only, not at {self}")

    def __str__(self) -> str:
        return f"{float(self.rate):.5g} frames/s"

    @classmethod
    def of(cls, timecode: str, rate: Fraction) -> "Timebase":
        """The timebase in which `timecode` is written: any last separator but ':' means drop-frame."""
        return cls(rate, drop_frame=timecode[8:9] != ":" and rate in _DROP_FRAME_RATES)

    @cached_property
    def nominal(self) -> int:
        """Frames in a second of timecode: 30 at 29.97."""
        return max(1, round(self.rate))

    @cached_property
    def day(self) -> int:
        """Frames from one midnight to the next."""
        return 24 * 6 * self._ten_minutes

    @cached_property
    def _dropped(self) -> int:
        """Numbers left out at the start of each minute, except every tenth."""
        return self.nominal // 15 if self.drop_frame else 0

    @cached_property
    def _ten_minutes(self) -> int:
        return 600 * self.nominal - 9 * self._dropped

    def frames(self, seconds: float) -> int:
        """The whole frames nearest to a duration; at least one."""
        return max(1, round(seconds * self.rate.numerator / self.rate.denominator))

    def duration_us(self, frames: int) -> int:
        return frames * 1_000_000 * self.rate.denominator // self.rate.numerator

    def distance(self, start: int, end: int) -> int:
        """`end - start`, the short way round midnight."""
        return (end - start + self.day // 2) % self.day - self.day // 2

    def parse(self, timecode: str) -> int:
        match = _TEXT.fullmatch(timecode)
        if not match:
            raise InputError(f"{timecode!r} is not a timecode: write HH:MM:SS:FF, or HH:MM:SS;FF for drop-frame")
        hours, minutes, seconds, frames = (int(match[group]) for group in (1, 2, 3, 5))
        if hours > 23 or minutes > 59 or seconds > 59 or frames >= self.nominal:
            raise InputError(f"timecode {timecode} does not exist at {self}")
        if seconds == 0 and minutes % 10 and frames < self._dropped:
            raise InputError(f"timecode {timecode} does not exist: drop-frame has no such label")
        minutes += 60 * hours
        return (60 * minutes + seconds) * self.nominal + frames - self._dropped * (minutes - minutes // 10)

    def format(self, label: int) -> str:
        seconds, frames = divmod(self.digits(label), self.nominal)
        return f"{_clock(seconds)}{';' if self.drop_frame else ':'}{str(frames).zfill(2)}"

    def digits(self, label: int) -> int:
        """The label that shows the same digits without drop-frame."""
        label %= self.day
        if not self.drop_frame:
            return label
        tens, within = divmod(label, self._ten_minutes)
        short_minutes = max(0, within - self._dropped) // (60 * self.nominal - self._dropped)
        return label + self._dropped * (9 * tens + short_minutes)


@lru_cache(maxsize=1024)  # each second comes once for every frame in it
def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
