"""Labels each picture with its timecode, or else with a count from the last picture that had one."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from vqstream.schemas.errors import InputError
from vqstream.schemas.timecode import Timebase

from .timecodes import PRECEDENCE, Stamp

_PAIRED_ABOVE = 30
"""Frames/s. Above this, SMPTE ST 12-1 counts pairs of frames."""


class Labeller:
    def __init__(self, first: Sequence[dict[str, Stamp]], rate: Fraction, coded_rate: Fraction | None) -> None:
        """Chooses a source from the stamps of the `first` pictures. `coded_rate` is what the essence itself states."""
        self.timebase = Timebase(rate)
        self.source: str | None = None
        self.notes: list[str] = []
        self._next = 0
        self._last_text = ""
        self._counting = self._paired = self._advancing = False
        # Essence that was stamped with another rate counts its timecode at its own.
        self._same_rate = not coded_rate or round(coded_rate) == self.timebase.nominal

        columns = {source: [stamps.get(source) for stamps in first] for source in PRECEDENCE}
        present = [source for source in PRECEDENCE if any(_label(stamp, rate) is not None for stamp in columns[source])]
        moving = [source for source in present if not _is_static(columns[source])]
        # DV has a place for timecode whether or not its writer had any.
        if usable := moving or [source for source in present if source != "dv"]:
            self._select_source(usable[0], columns[usable[0]])
            if not moving:
                self.notes.append(f"the {self.source} timecode stands still: frames are counted on from it")
        if (stamp := columns["container"][0]) and self.source != "container":
            self.notes.append(f"the container's timecode {stamp.text[:20]!r} does not exist at {self.timebase}")

    def continue_from(self, earlier: "Labeller") -> None:
        """A feed without timecode that comes back goes on counting."""
        if self.source is None and earlier.source is None:
            self._next, self._counting = earlier._next, True

    def label(self, stamps: dict[str, Stamp], skipped: int, *, pulldown: bool = False) -> int:
        """The label of the next picture, which comes after a gap of `skipped` frames.

        Under `pulldown` a stream may count the film's frames or the video's, so only jumps of a second are followed.
        """
        label = self._next + (skipped if self._counting else 0)
        stamp = stamps.get(self.source or "")
        if stamp and self._same_rate and not stamp.wraps and (read := self._read(stamp)) is not None:
            again = stamp.text == self._last_text
            self._advancing |= bool(self._last_text) and not again
            if self._paired:
                # Where the count agrees with the pair's timecode, it also says which of the two this is.
                label = label if self.timebase.distance(read, label) in (0, 1) else read + again
            elif self._advancing and not (
                pulldown and abs(self.timebase.distance(read, label)) < self.timebase.nominal
            ):
                label = read
            self._last_text = stamp.text
        self._next, self._counting = label + 1, True
        return label % self.timebase.day

    def _select_source(self, source: str, column: list[Stamp | None]) -> None:
        rate = self.timebase.rate
        at, stamp = next((at, stamp) for at, stamp in enumerate(column) if stamp and _label(stamp, rate) is not None)
        self.source, self.timebase = source, Timebase.of(stamp.text, rate)
        shared = [a == b for a, b in pairwise(column) if a and b]
        self._paired = rate > _PAIRED_ABOVE and len(shared) > 1 and all(a != b for a, b in pairwise(shared))
        if self._paired and self._read(stamp) is None:
            self._paired = False
        second_of_pair = self._paired and not shared[0]
        self._next = ((self._read(stamp) or 0) + second_of_pair - at) % self.timebase.day

    def _read(self, stamp: Stamp) -> int | None:
        text = f"{stamp.text[:9]}{2 * int(stamp.text[9:]):02}" if self._paired else stamp.text
        try:
            return self.timebase.parse(text) + stamp.after
        except InputError:
            return None


def _label(stamp: Stamp | None, rate: Fraction) -> int | None:
    try:
        return Timebase.of(stamp.text, rate).parse(stamp.text) if stamp else None
    except InputError:
        return None


def _is_static(column: Sequence[Stamp | None]) -> bool:
    stamps = [stamp for stamp in column if stamp]
    return len(stamps) > 2 and len(set(stamps)) == 1
