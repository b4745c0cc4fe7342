"""Soft pulldown: repeats the fields or frames that a stream's flags say, as a decoder's video output does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from ..decoder import DecodedFrame
from ..picture.fields import Scan
from .weaver import Weaver, same_format

PULLDOWN = "pictures are repeated as the stream's pulldown flags say"
_TOLERANCE_FIELDS = Fraction(3, 2)
"""A timestamp as near as this to where the flags put it is only inexact. A lost picture is at least two fields."""


class Pulldown:
    def __init__(self, rate: Fraction, scan: Scan, *, begun: bool, weave: bool) -> None:
        """Until it has `begun`, or meets a flag, pictures pass as they are.

        Unless it is to `weave` fields, each frame is the whole of the picture that its first field comes from.
        """
        self._begun = begun
        self._field_s, self._scan, self._weaver = 1 / (2 * rate), scan, Weaver() if weave else None

    def frames(self, pictures: Iterable[DecodedFrame]) -> Iterator[DecodedFrame]:
        begun = self._begun
        due_s: Fraction | None = None
        unfinished: DecodedFrame | None = None
        """A frame that has only its first field."""
        for picture in pictures:
            fields, top = picture.structure.fields, picture.structure.starts_at_top
            if not (begun := begun or fields > 2):
                yield picture
                continue
            time_s = picture.time_s
            if time_s is None or (due_s is not None and abs(time_s - due_s) < _TOLERANCE_FIELDS * self._field_s):
                time_s = due_s
            start = int(self._starts_in_mid_frame(picture))
            if unfinished:
                yield self._woven(unfinished, picture if start and time_s == due_s else None)
            unfinished, due_s = None, None if time_s is None else time_s + fields * self._field_s
            for field in range(start, fields, 2):
                frame = self._from_field(picture, time_s, field)
                if field + 1 == fields:
                    unfinished = frame
                else:
                    yield frame if top is None else self._woven(frame, None)
        if unfinished:
            yield self._woven(unfinished, None)

    def _starts_in_mid_frame(self, picture: DecodedFrame) -> bool:
        top = picture.structure.starts_at_top
        return top is not None and Scan.of(top_first=top) is not self._scan

    def _from_field(self, picture: DecodedFrame, time_s: Fraction | None, field: int) -> DecodedFrame:
        """The frame that begins with one of a picture's fields."""
        later_s = field * self._field_s
        frame = replace(
            picture,
            time_s=None if time_s is None else time_s + later_s,
            utc_us=picture.utc_us and picture.utc_us + int(1_000_000 * later_s),
            notes=(*picture.notes, PULLDOWN) if picture.structure.fields > 2 else picture.notes,
            stamps={source: stamp._replace(after=stamp.after + field) for source, stamp in picture.stamps.items()},
        )
        return frame if field < 2 else replace(frame, stamps={}, damaged=False, coded_bytes=0, after_gap=False)

    def _woven(self, first: DecodedFrame, second: DecodedFrame | None) -> DecodedFrame:
        if not self._weaver:
            return first
        frame = first.frame
        if second and same_format(frame, second.frame):
            frame = self._weaver.of_frames(frame, second.frame, self._scan)
        return replace(first, frame=self._weaver.flagged(frame, self._scan))
