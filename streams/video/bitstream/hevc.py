"""HEVC's sequence parameter set, picture timing SEI and time code SEI. Clauses are those of H.265."""

from contextlib import suppress
from itertools import chain, islice

from ..timing.timecodes import Stamp
from .nal import BitReader, rbsp, sei_messages, skip_vui_start, units
from .picture_timing import ClockTimestamps, PicStruct, PictureTiming

_VPS, _SPS, _PREFIX_SEI = 32, 33, 39  # table 7-1. Slices come before these.
_PIC_TIMING, _TIME_CODE = 1, 136
_HVCC_ARRAYS = 23
_PROFILE_BITS, _LEVEL_BITS = 88, 8
_X265_FIELDS = {PicStruct.TOP_BOTTOM: PicStruct.TOP, PicStruct.BOTTOM_TOP: PicStruct.BOTTOM}
"""With `--field`, x265 marks its field pictures as frames."""


class HevcHeaders:
    def __init__(self, extradata: bytes) -> None:
        self._length_bytes, self._timestamps = 0, ClockTimestamps()
        self._field_seq = self._has_pic_struct = False
        self._sets = list(units(extradata))
        if len(extradata) >= _HVCC_ARRAYS and extradata[0] == 1:
            self._length_bytes, self._sets = 1 + extradata[21] % 4, _hvcc_units(extradata)

    def timing(self, packet: bytes) -> PictureTiming | None:
        """Of the next packet in decoding order. Raises ValueError where a header is cut short."""
        sets, self._sets = self._sets, []
        structure, stamps = PicStruct.FRAME, dict[str, Stamp]()
        for unit in chain(sets, units(packet, self._length_bytes)):
            if (kind := unit[0] >> 1) < _VPS:
                break
            if kind == _SPS and unit[:2] == bytes([_SPS << 1, 1]):  # of the base layer
                self._field_seq, self._has_pic_struct = _read_field_flags(BitReader(rbsp(unit[2:])))
            for message, payload in sei_messages(unit[2:]) if kind == _PREFIX_SEI else ():
                if message == _PIC_TIMING and self._has_pic_struct:
                    structure = PicStruct(BitReader(payload).bits(4))
                elif message == _TIME_CODE:
                    stamps = self._time_code(BitReader(payload))
        if self._field_seq:
            structure = _X265_FIELDS.get(structure, structure)
        return PictureTiming(structure, stamps) if structure or stamps else None

    def _time_code(self, sei: BitReader) -> dict[str, Stamp]:
        """D.2.27. Of several timestamps, the first labels the picture."""
        stamps: dict[str, Stamp] = {}
        with suppress(ValueError):
            for _ in range(sei.bits(2)):
                if sei.bits(1):
                    sei.bits(1)  # units_field_based_flag
                    stamps = self._timestamps.read(sei, frames_bits=9) | stamps
                    sei.bits(sei.bits(5))  # the time offset
        return stamps


def _hvcc_units(record: bytes) -> list[bytes]:
    """ISO/IEC 14496-15: arrays of NAL units, each with a type and a count."""
    found: list[bytes] = []
    at = _HVCC_ARRAYS
    for _ in range(record[at - 1]):
        array = list(islice(units(record[at + 3 :], 2), int.from_bytes(record[at + 1 : at + 3])))
        found += array
        at += 3 + sum(2 + len(unit) for unit in array)
    return found


def _read_field_flags(sps: BitReader) -> tuple[bool, bool]:
    """7.3.2.2.1, as far as the VUI's `field_seq_flag` and `frame_field_info_present_flag`."""
    sub_layers = sps.bits(8) >> 1 & 7
    _skip_profile_tier_level(sps, sub_layers)
    sps.golomb()  # its id
    sps.bits(sps.golomb() == 3)  # chroma_format_idc
    sps.skip_golombs(2)  # the size
    sps.skip_golombs(4 * sps.bits(1))  # the conformance window
    sps.skip_golombs(2)  # bit depths
    order_bits = sps.golomb() + 4
    sps.skip_golombs(3 * (1 + sub_layers * sps.bits(1)))  # buffering
    sps.skip_golombs(6)  # block sizes
    if sps.bits(1) and sps.bits(1):
        _skip_scaling_lists(sps)
    if sps.bits(3) & 1:  # pcm_enabled_flag
        sps.bits(8)
        sps.skip_golombs(2)
        sps.bits(1)
    _skip_short_term_sets(sps)
    if sps.bits(1):  # long_term_ref_pics_present_flag
        for _ in range(sps.golomb()):
            sps.bits(order_bits + 1)
    if not sps.bits(3) & 1:  # vui_parameters_present_flag
        return False, False
    skip_vui_start(sps)
    return bool(sps.bits(2) & 1), bool(sps.bits(1))


def _skip_profile_tier_level(sps: BitReader, sub_layers: int) -> None:
    """7.3.3."""
    sps.bits(_PROFILE_BITS + _LEVEL_BITS)
    sizes = [_PROFILE_BITS * sps.bits(1) + _LEVEL_BITS * sps.bits(1) for _ in range(sub_layers)]
    sps.bits(sum(sizes) + (2 * (8 - sub_layers) if sub_layers else 0))


def _skip_scaling_lists(sps: BitReader) -> None:
    """7.3.4. Lists of 16x16 and 32x32 have a DC value too."""
    for coefficients in (*[16] * 6, *[64] * 6, *[65] * 8):
        sps.skip_golombs(coefficients if sps.bits(1) else 1)


def _skip_short_term_sets(sps: BitReader) -> None:
    """7.3.7."""
    pictures = 0
    for number in range(sps.golomb()):
        if number and sps.bits(1):  # predicted from the set before
            sps.bits(1)
            sps.golomb()
            pictures = sum(sps.bits(1) or sps.bits(1) for _ in range(pictures + 1))
        else:
            pictures = sps.golomb() + sps.golomb()
            for _ in range(pictures):
                sps.golomb()
                sps.bits(1)
