"""MPEG-2's GOP header, and the flags that repeat a field or a frame. Clauses are those of H.262."""

from ..timing.timecodes import Stamp, timecode_text
from .nal import BitReader
from .picture_timing import PicStruct, PictureTiming

_PICTURE, _EXTENSION, _GOP = b"\0\0\1\0", b"\0\0\1\xb5", b"\0\0\1\xb8"
_SEQUENCE_EXTENSION, _PICTURE_CODING_EXTENSION = 1, 8  # table 6-2
_TOP_FIELD, _FRAME_PICTURE = 1, 3  # table 6-14


class Mpeg2Headers:
    """Reads MPEG-1 too, which has no extensions."""

    def __init__(self) -> None:
        self._progressive_sequence = False

    def timing(self, packet: bytes) -> PictureTiming | None:
        """Of the next packet in decoding order. Raises ValueError where a header is cut short."""
        if (picture := packet.find(_PICTURE)) < 0:
            return None
        if sequence := _extension(packet[:picture], 0, _SEQUENCE_EXTENSION):
            self._progressive_sequence = bool(sequence.bits(9) & 1)
        coding = _extension(packet, picture, _PICTURE_CODING_EXTENSION)
        return PictureTiming(self._structure(coding) if coding else PicStruct.FRAME, _gop_timecode(packet, picture))

    def _structure(self, coding: BitReader) -> PicStruct:
        """6.3.10."""
        structure, top_first, repeat = coding.bits(20) & 3, coding.bits(1), coding.bits(6) & 1
        if self._progressive_sequence:
            return (PicStruct.TRIPLED if top_first else PicStruct.DOUBLED) if repeat else PicStruct.FRAME
        if structure != _FRAME_PICTURE:
            top_first, repeat = structure == _TOP_FIELD, False
        if repeat:
            return PicStruct.TOP_BOTTOM_TOP if top_first else PicStruct.BOTTOM_TOP_BOTTOM
        return PicStruct.TOP_BOTTOM if top_first else PicStruct.BOTTOM_TOP


def _extension(data: bytes, start: int, kind: int) -> BitReader | None:
    """The first after `start`, if it is of that kind."""
    if (at := data.find(_EXTENSION, start)) < 0:
        return None
    extension = BitReader(data[at + 4 : at + 8])
    return extension if extension.bits(4) == kind else None


def _gop_timecode(data: bytes, picture: int) -> dict[str, Stamp]:
    """6.3.8: the time code is of the picture whose temporal_reference is 0, which need not be the first coded.

    FFmpeg's decoder gives it to whichever picture leaves it next, up to a whole GOP's B pictures and one too early.
    """
    if (group := data.find(_GOP, 0, picture)) < 0:
        return {}
    bits = int.from_bytes(data[group + 4 : group + 8]) >> 7
    text = timecode_text(bits >> 19 & 31, bits >> 13 & 63, bits >> 6 & 63, bits & 63, drop_frame=bool(bits >> 24))
    return {"gop": Stamp(text, after=int.from_bytes(data[picture + 4 : picture + 6]) >> 6)}
