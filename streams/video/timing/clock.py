"""Numbers and times each picture, from the stream's timestamps and, for a live feed, the wall clock."""

from fractions import Fraction
from math import floor
from typing import NamedTuple

from vqstream.schemas.timecode import Timebase

_MAX_GAP_S = 10
"""A longer step in the timestamps of a broadcast stream is a new time base, as it is to the ffmpeg command."""
_MAX_HOLD_S = 3600
"""Other containers may hold one picture for long."""
_ROUNDING_US = 2000
"""Timestamps as near as this to the frame grid lie on it: containers round them to milliseconds."""
_JITTER = Fraction(7, 8)
"""Of a period. A picture with an uneven timestamp may be this late for its number, and skip none."""
_LATE_US = 1_000_000
"""A live picture that comes this long after its time sets the clock anew. Buffers and B pictures account for less."""
_SLEW = 1000
"""A sender's clock that runs fast is pulled back by one part in this many."""


class FrameTime(NamedTuple):
    number: int
    """Frame periods since the first picture."""
    skipped: int
    """Periods just before this picture that had none."""
    time_us: int


def on_grid(seconds: Fraction, period_s: Fraction) -> bool:
    """Whether a step between timestamps is one period or several."""
    return abs(seconds - max(1, round(seconds / period_s)) * period_s) * 1_000_000 < _ROUNDING_US


class FrameClock:
    def __init__(self, start_us: int | None, *, live: bool) -> None:
        """`start_us` is the time of the first picture; by default, when it arrived."""
        self._start_us, self._live = start_us, live
        self._shift_us = self._anchor_us = self._delayed_us = 0
        self._number, self._arrived_us = -1, 0
        self._grid_s = self._elapsed_s = Fraction(0)
        self._last_s: Fraction | None = None
        self._late, self._uneven_until = Fraction(0), -1
        """Periods by which the last picture came after its number's time."""

    @property
    def uneven(self) -> bool:
        """Whether the last second had a step that is no whole number of periods."""
        return self._number < self._uneven_until

    def place(
        self, time_s: Fraction | None, arrived_us: int, timebase: Timebase, *, spliced: bool, utc_us: int | None = None
    ) -> FrameTime:
        """`spliced` says that the stream's timestamps may start again. `utc_us` is a time that the input states."""
        time = self._place(time_s, arrived_us, timebase, spliced=spliced, live=self._live and utc_us is None)
        return time if utc_us is None or self._start_us is not None else time._replace(time_us=utc_us)

    def _place(
        self, time_s: Fraction | None, arrived_us: int, timebase: Timebase, *, spliced: bool, live: bool
    ) -> FrameTime:
        last_s, self._last_s = self._last_s, time_s
        stepped_back = live and arrived_us < self._arrived_us - _LATE_US
        self._arrived_us = arrived_us
        if self._number < 0:
            self._number, self._anchor_us = 0, arrived_us
            self._shift_us = 0 if self._start_us is None else self._start_us - arrived_us
            return FrameTime(0, 0, arrived_us + self._shift_us)

        period_s = 1 / timebase.rate
        waited_s = Fraction(arrived_us - self._anchor_us, 1_000_000) - self._elapsed_s if live else 0
        step_s = period_s if time_s is None or last_s is None else time_s - last_s
        longest_s = max(_MAX_GAP_S, 2 * period_s, waited_s + 1) if spliced else _MAX_HOLD_S
        if not 0 < step_s <= longest_s:
            step_s = Fraction(waited_s) if 1_000_000 * waited_s > _LATE_US else period_s
        frames = self._count(step_s, timebase)
        self._number += frames
        self._grid_s += frames * period_s
        self._elapsed_s += step_s

        rounded = abs(self._elapsed_s - self._grid_s) * 1_000_000 < _ROUNDING_US
        elapsed_us = int(1_000_000 * (self._grid_s if rounded else self._elapsed_s))
        if stepped_back:  # slewing would take days
            self._anchor_us, self._delayed_us = arrived_us - elapsed_us, 0
        elif live:
            self._track_wall_clock(arrived_us - self._anchor_us - elapsed_us, int(1_000_000 * step_s))
        return FrameTime(self._number, frames - 1, self._anchor_us + elapsed_us + self._shift_us)

    def _count(self, step_s: Fraction, timebase: Timebase) -> int:
        """The frames in a step. Among uneven steps the remainder is carried, so that numbers keep up with time."""
        if not on_grid(step_s, 1 / timebase.rate):
            self._uneven_until = self._number + round(step_s * timebase.rate) + timebase.nominal + 1
        if not self.uneven:
            self._late = Fraction(0)
            return round(step_s * timebase.rate)
        periods = self._late + step_s * timebase.rate
        frames = max(1, floor(periods + 1 - _JITTER))
        self._late = max(periods - frames, -_JITTER)
        return frames

    def _track_wall_clock(self, late_us: int, step_us: int) -> None:
        """Keep the pictures' times near the wall clock, without turning them back."""
        if late_us > _LATE_US:
            self._anchor_us += late_us
            self._delayed_us += late_us
        elif late_us < 0 < self._delayed_us:  # the feed was only held up, and is catching up
            regained_us = min(-late_us, self._delayed_us, step_us * 9 // 10)
            self._anchor_us -= regained_us
            self._delayed_us -= regained_us
        elif late_us < -_LATE_US:
            self._anchor_us -= step_us // _SLEW
