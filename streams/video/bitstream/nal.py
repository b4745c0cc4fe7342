"""NAL units, and the syntax that H.264 and H.265 share."""

from collections.abc import Iterator

START_CODE = b"\0\0\1"
_UNIT_BYTES = 8192
"""Enough for any parameter set, and for the SEI messages that matter here."""
_EXTENDED_SAR = 255


class BitReader:
    """Raises ValueError past the end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data), 8 * len(data)

    def bits(self, count: int) -> int:
        self._left -= count
        value = self._value >> self._left
        self._value -= value << self._left
        return value

    def golomb(self) -> int:
        return self.bits(2 * (self._left - self._value.bit_length()) + 1) - 1

    def skip_golombs(self, count: int) -> None:
        for _ in range(count):
            self.golomb()


def rbsp(payload: bytes) -> bytes:
    """Without emulation prevention."""
    return payload.replace(b"\0\0\3", b"\0\0")


def units(data: bytes, length_bytes: int = 0) -> Iterator[bytes]:
    """The start of each NAL unit. They follow start codes, unless they have lengths of `length_bytes`."""
    return filter(None, _with_lengths(data, length_bytes) if length_bytes else _annex_b(data))


def _annex_b(data: bytes) -> Iterator[bytes]:
    at = 0
    while (at := data.find(START_CODE, at)) >= 0:
        at += len(START_CODE)
        yield data[at : at + _UNIT_BYTES].partition(START_CODE)[0]


def _with_lengths(data: bytes, length_bytes: int) -> Iterator[bytes]:
    end = 0
    while (start := end + length_bytes) < len(data):
        end = start + int.from_bytes(data[end:start])
        yield data[start : min(end, start + _UNIT_BYTES)]


def sei_messages(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the payload of each message in an SEI unit (H.264 7.3.2.3.1, H.265 7.3.5)."""
    data, at = rbsp(payload), 0
    while at + 2 < len(data):
        kind, at = _sei_number(data, at)
        size, at = _sei_number(data, at)
        yield kind, data[at : at + size]
        at += size


def _sei_number(data: bytes, at: int) -> tuple[int, int]:
    end = at + 1
    while end < len(data) and data[end - 1] == 0xFF:
        end += 1
    return sum(data[at:end]), end


def skip_vui_start(vui: BitReader) -> None:
    """From the aspect ratio to the chroma location (H.264 E.1.1, H.265 E.2.1)."""
    if vui.bits(1) and vui.bits(8) == _EXTENDED_SAR:
        vui.bits(32)
    if vui.bits(1):  # overscan_info_present_flag
        vui.bits(1)
    if vui.bits(1) and vui.bits(5) & 1:  # video_signal_type_present_flag, colour_description_present_flag
        vui.bits(24)
    if vui.bits(1):  # chroma_loc_info_present_flag
        vui.skip_golombs(2)
