"""Reads enough of an H.264 stream's headers to tell when a reference picture is lost. Clauses are those of H.264."""

from collections.abc import Iterator
from itertools import chain

_SLICE, _IDR_SLICE, _SPS, _END_OF_SEQUENCE = 1, 5, 7, 10  # table 7-1
_START_CODE = b"\0\0\1"
_HEADER_BYTES = 1024
"""Enough for a sequence parameter set with every scaling list."""
_SLICE_HEADER_BYTES = 16
_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}


class _BitReader:
    """Of a NAL unit's payload. Raises ValueError past its end."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(payload), 8 * len(payload)

    def bits(self, count: int) -> int:
        self._left -= count
        value = self._value >> self._left
        self._value -= value << self._left
        return value

    def golomb(self) -> int:
        return self.bits(2 * (self._left - self._value.bit_length()) + 1) - 1


class H264Headers:
    def __init__(self, extradata: bytes) -> None:
        self._length_bytes = self._frame_num_bits = 0
        self._expected: int | None = None
        self._sets = list(_annex_b(extradata))
        if len(extradata) > 8 and extradata[0] == 1:  # an avcC record: NAL units have lengths in place of start codes
            self._length_bytes = 1 + extradata[4] % 4
            self._sets = [extradata[8 : 8 + int.from_bytes(extradata[6:8])]]

    def end_of_sequence(self) -> bytes:
        """A packet that holds only that NAL unit."""
        return ((1).to_bytes(self._length_bytes) if self._length_bytes else _START_CODE) + bytes([_END_OF_SEQUENCE])

    def follows(self, packet: bytes) -> bool:
        """Take the next packet. Returns whether it holds a picture, with no gap in `frame_num` before it (7.4.3)."""
        units = _with_lengths(packet, self._length_bytes) if self._length_bytes else _annex_b(packet)
        sets, self._sets = self._sets, []
        try:
            for unit in filter(None, chain(sets, units)):
                if (kind := unit[0] & 31) == _SPS:
                    self._frame_num_bits = _frame_num_bits(_BitReader(unit))
                elif kind in (_SLICE, _IDR_SLICE):
                    return self._slice_follows(unit)
        except ValueError:
            pass
        return False

    def _slice_follows(self, unit: bytes) -> bool:
        header = _BitReader(unit[:_SLICE_HEADER_BYTES])
        for _ in ("first_mb_in_slice", "slice_type", "pic_parameter_set_id"):
            header.golomb()
        frame_num = header.bits(self._frame_num_bits)
        expected = 0 if unit[0] & 31 == _IDR_SLICE else self._expected
        if unit[0] >> 5:  # nal_ref_idc
            self._expected = (frame_num + 1) % (1 << self._frame_num_bits)
        return self._frame_num_bits > 0 and frame_num == expected


def _annex_b(data: bytes) -> Iterator[bytes]:
    """The start of each NAL unit, and perhaps some of what follows it."""
    at = 0
    while (at := data.find(_START_CODE, at)) >= 0:
        at += len(_START_CODE)
        yield data[at : at + _HEADER_BYTES]


def _with_lengths(data: bytes, length_bytes: int) -> Iterator[bytes]:
    end = 0
    while (start := end + length_bytes) < len(data):
        end = start + int.from_bytes(data[end:start])
        yield data[start : min(end, start + _HEADER_BYTES)]


def _frame_num_bits(sps: _BitReader) -> int:
    """7.3.2.1.1."""
    profile = sps.bits(24) >> 16
    sps.golomb()  # its id
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        full_chroma = sps.golomb() == 3
        sps.bits(full_chroma)
        for _ in ("bit_depth_luma_minus8", "bit_depth_chroma_minus8"):
            sps.golomb()
        if sps.bits(2) & 1:  # seq_scaling_matrix_present_flag
            for number in range(12 if full_chroma else 8):
                if sps.bits(1):
                    _skip_scaling_list(sps, 16 if number < 6 else 64)
    return min(sps.golomb() + 4, 16)


def _skip_scaling_list(sps: _BitReader, size: int) -> None:
    scale = 8
    for _ in range(size):
        code = sps.golomb()
        if not (scale := (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256):
            return
