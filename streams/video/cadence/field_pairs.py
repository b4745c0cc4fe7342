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
    """A field without its partner is left out. Unless the stream states its order, it begins with a first field."""
    weaver, scan = Weaver(), None
    longest_s = Fraction(3, 2) / min(picture_rate or 50, 60)
    last_s: Fraction | None = None
    waiting: DecodedFrame | None = None
    """The last field, unless it has been woven."""
    for picture in pictures:
        if picture.structure.fields != 1:
            scan = waiting = None
            yield picture
            continue
        frame, own = picture.frame, _order_if_first(picture)
        if picture_rate and picture_rate < FIELD_RATES_FROM and frame.width < _WIDEST_FRAME * frame.height:
            scan = scan or own  # x265 marks whole frames as fields, if it is given them
            yield replace(picture, frame=weaver.flagged(frame, scan), structure=PicStruct.FRAME)
            continue
        after_loss = picture.time_s is not None and last_s is not None and picture.time_s - last_s > longest_s
        last_s = picture.time_s
        if scan is None or (frame.key_frame and not (waiting or after_loss)):  # a splice may change the order
            scan = own
        scan = _STATED_ORDER.get(picture.structure, scan)
        if (
            waiting
            and _order_if_first(waiting) is scan is not own
            and not after_loss
            and same_format(waiting.frame, frame)
        ):
            woven = weaver.of_fields(waiting.frame, frame, scan)
            yield replace(_with(waiting, picture), frame=woven, structure=PicStruct.FRAME)
            waiting = None
        else:
            waiting = _with(picture, waiting) if waiting else picture


def _order_if_first(field: DecodedFrame) -> Scan:
    return Scan.of(top_first=bool(field.structure.starts_at_top))


def _with(field: DecodedFrame, other: DecodedFrame) -> DecodedFrame:
    """With what is known of another field too."""
    return replace(
        field,
        damaged=field.damaged or other.damaged,
        after_gap=field.after_gap or other.after_gap,
        coded_bytes=field.coded_bytes + other.coded_bytes,
        notes=tuple(dict.fromkeys((FIELD_CODED, *field.notes, *other.notes))),
    )
