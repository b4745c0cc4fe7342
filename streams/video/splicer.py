"""Puts the pictures of an input's parts on one time line, with the dates and notes that the feed marks."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from .input.feeds import Marker

_MAX_STEP_S = 10
"""A longer step in the timestamps, unless that much is known to be missing, is a new time base."""
_MAX_REORDER = 32
_DATE_JITTER_US = 10_000
"""Playlists round their dates and durations."""


class Placement(NamedTuple):
    time_s: Fraction | None
    notes: tuple[str, ...] = ()
    utc_us: int | None = None
    after_gap: bool = False


class _Pending(NamedTuple):
    marker: Marker
    pts: int | None
    deadline: int
    """The count of pictures at which its own is taken for lost."""


class Splicer:
    def __init__(self, period_s: Fraction) -> None:
        self.period_s = period_s
        """Between the last two pictures."""
        self._pending: list[_Pending] = []
        self._pictures, self._new_part = 0, False
        self._shift_s = Fraction(0)
        self._last_s: Fraction | None = None
        self._utc_us: Fraction | None = None

    def begin_part(self) -> None:
        self._new_part = True

    def expect(self, markers: Iterable[Marker], pts: int | None) -> None:
        """The markers hold for the picture of the packet with this timestamp."""
        self._pending += (_Pending(marker, pts, self._pictures + _MAX_REORDER) for marker in markers)

    def unplaced_notes(self) -> list[str]:
        return [note for each in self._pending for note in each.marker.notes]

    def place(self, time_s: Fraction | None, pts: int | None) -> Placement:
        self._pictures += 1
        if not (self._pending or self._new_part or self._shift_s or self._utc_us is not None):
            self._last_s = time_s
            return Placement(time_s)
        markers = self._due(pts)
        gap_s = sum((marker.gap_s for marker in markers), Fraction(0))
        step_s = None if time_s is None or self._last_s is None else time_s + self._shift_s - self._last_s
        unrelated = self._new_part and any(marker.discontinuity for marker in markers)
        if step_s is None or unrelated or not gap_s / 2 < step_s <= gap_s + _MAX_STEP_S:
            if self._new_part and step_s is not None:
                self._shift_s += self.period_s + gap_s - step_s
            step_s = self.period_s + gap_s
        elif not gap_s and not self._new_part:
            self.period_s = step_s
        self._last_s, self._new_part = None if time_s is None else time_s + self._shift_s, False
        notes = tuple(note for marker in markers for note in marker.notes)
        return Placement(self._last_s, notes, self._date(markers, step_s), bool(gap_s))

    def _due(self, pts: int | None) -> list[Marker]:
        due = [each for each in self._pending if each.pts in (pts, None) or each.deadline < self._pictures]
        if self._new_part or self._pictures == 1:  # its first packet may have given no picture, or a later one
            due += [each for each in self._pending if each.pts == self._pending[0].pts and each not in due]
        self._pending = [each for each in self._pending if each not in due]
        late = not self._new_part and self._pictures > 1
        return [each.marker._replace(utc_us=None) if late and each.pts != pts else each.marker for each in due]

    def _date(self, markers: list[Marker], step_s: Fraction) -> int | None:
        if self._utc_us is not None:
            self._utc_us += 1_000_000 * step_s
        for stated_us in (marker.utc_us for marker in markers if marker.utc_us is not None):
            if self._utc_us is None or abs(stated_us - self._utc_us) > _DATE_JITTER_US:
                self._utc_us = Fraction(stated_us)
        return None if self._utc_us is None else int(self._utc_us)
