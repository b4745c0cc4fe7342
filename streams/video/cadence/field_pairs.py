"""Weaves HEVC's field pictures into frames. Decoders of H.264 and MPEG-2 do that themselves."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from ..bitstream.picture_timing import PicStruct
from ..decoder import DecodedFrame
from ..picture.fields import FIELD_RATES_FROM, Scan
from .weaver import Weaver, same_format

FIELD_CODED = "each field is coded as a picture: pairs of them are woven into frames"
_STATED_ORDER = {
    PicStruct.TOP_FIRST: Scan.TOP_FIRST,
    PicStruct.BOTTOM_SECOND: Scan.TOP_FIRST,
    PicStruct.BOTTOM_FIRST: Scan.BOTTOM_FIRST,
    PicStruct.TOP_SECOND: Scan.BOTTOM_FIRST,
}
_WIDEST_FRAME = 2.4
"""Width over height. A field of 720x576 is wider."""


def weave_field_pairs(pictures: Iterable[DecodedFrame], picture_rate: Fraction | None) -> Iterator[DecodedFrame]:
    """A field without its partner is left out. Unless the stream states its order, a key picture is a first field."""
    weaver, scan = Weaver(), None
    first: DecodedFrame | None = None
    lone: DecodedFrame | None = None
    for picture in pictures:
        if picture.structure.fields != 1:
            first = None
            yield picture
            continue
        frame, own = picture.frame, Scan.of(top_first=bool(picture.structure.starts_at_top))
        if picture_rate and picture_rate < FIELD_RATES_FROM and frame.width < _WIDEST_FRAME * frame.height:
            scan = scan or own  # x265 marks whole frames as fields, if it is given them
            yield replace(picture, frame=weaver.flagged(frame, scan), structure=PicStruct.FRAME)
            continue
        if scan is None or (frame.key_frame and not first):
            scan = own
        scan = _STATED_ORDER.get(picture.structure, scan)
        if own is scan:
            first, lone = _after(first or lone, picture), None
        elif first and same_format(first.frame, frame):
            woven = weaver.of_fields(first.frame, frame, scan)
            yield replace(_with(first, picture), frame=woven, structure=PicStruct.FRAME)
            first = None
        else:
            first, lone = None, _after(first or lone, picture)


def _with(field: DecodedFrame, other: DecodedFrame) -> DecodedFrame:
    """With what is known of another field too."""
    return replace(
        field,
        damaged=field.damaged or other.damaged,
        coded_bytes=field.coded_bytes + other.coded_bytes,
        notes=tuple(dict.fromkeys((FIELD_CODED, *field.notes, *other.notes))),
    )


def _after(lone: DecodedFrame | None, field: DecodedFrame) -> DecodedFrame:
    return replace(_with(field, lone), after_gap=field.after_gap or lone.after_gap) if lone else field
