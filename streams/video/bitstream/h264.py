"""H.264's sequence parameter set, slice header and picture timing SEI. Clauses are those of H.264."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from ..timing.timecodes import Stamp
from .nal import START_CODE, BitReader, rbsp, sei_messages, skip_vui_start, units
from .picture_timing import ClockTimestamps, PicStruct, PictureTiming

_SLICE, _IDR_SLICE, _SEI, _SPS, _END_OF_SEQUENCE = 1, 5, 6, 7, 10  # table 7-1
_PIC_TIMING = 1
_CLOCK_TIMESTAMPS = (1, 1, 1, 2, 2, 3, 3, 2, 3)  # table D-1
_FIELD_PAIRS = {PicStruct.TOP: PicStruct.TOP_BOTTOM, PicStruct.BOTTOM: PicStruct.BOTTOM_TOP}
_SLICE_HEADER_BYTES = 16
_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}


@dataclass(slots=True)
class _H264Sps:
    frame_num_bits: int = 0
    pic_struct_present: bool = False
    delay_bits: int = 0
    """Of `cpb_removal_delay` and `dpb_output_delay` together."""
    time_offset_bits: int = 24


class H264Headers:
    """Give every packet, in decoding order, to `follows` or to `timing`."""

    def __init__(self, extradata: bytes) -> None:
        self._length_bytes, self._sps, self._timestamps = 0, _H264Sps(), ClockTimestamps()
        self._expected: int | None = None
        self._sets = list(units(extradata))
        if len(extradata) > 8 and extradata[0] == 1:  # an avcC record: NAL units have lengths in place of start codes
            self._length_bytes = 1 + extradata[4] % 4
            self._sets = list(units(extradata[6:], 2))[:1]

    def end_of_sequence(self) -> bytes:
        """A packet that holds only that NAL unit."""
        return ((1).to_bytes(self._length_bytes) if self._length_bytes else START_CODE) + bytes([_END_OF_SEQUENCE])

    def follows(self, packet: bytes) -> bool:
        """Whether the packet holds a picture, with no gap in `frame_num` before it (7.4.3)."""
        with suppress(ValueError):
            return any(self._slice_follows(unit) for kind, unit in self._to_first_slice(packet) if kind != _SEI)
        return False

    def timing(self, packet: bytes) -> PictureTiming | None:
        """Raises ValueError where a header is cut short."""
        for kind, unit in self._to_first_slice(packet):
            for message, payload in sei_messages(unit[1:]) if kind == _SEI and self._sps.pic_struct_present else ():
                if message == _PIC_TIMING:
                    return self._pic_timing(BitReader(payload))
        return None

    def _to_first_slice(self, packet: bytes) -> Iterator[tuple[int, bytes]]:
        """The SEI units, and then the slice."""
        sets, self._sets = self._sets, []
        for unit in chain(sets, units(packet, self._length_bytes)):
            if (kind := unit[0] & 31) == _SPS:
                self._sps = _read_sps(BitReader(rbsp(unit[1:])))
            elif kind in (_SEI, _SLICE, _IDR_SLICE):
                yield kind, unit
                if kind != _SEI:
                    return

    def _slice_follows(self, unit: bytes) -> bool:
        header, bits = BitReader(rbsp(unit[1:_SLICE_HEADER_BYTES])), self._sps.frame_num_bits
        header.skip_golombs(3)  # first_mb_in_slice, slice_type, pic_parameter_set_id
        frame_num = header.bits(bits)
        expected = 0 if unit[0] & 31 == _IDR_SLICE else self._expected
        if unit[0] >> 5:  # nal_ref_idc
            self._expected = (frame_num + 1) % (1 << bits)
        return bits > 0 and frame_num == expected

    def _pic_timing(self, sei: BitReader) -> PictureTiming | None:
        """D.1.3. Of several timestamps, the first labels the picture."""
        sei.bits(self._sps.delay_bits)
        if (pic_struct := sei.bits(4)) >= len(_CLOCK_TIMESTAMPS):
            return None
        stamps: dict[str, Stamp] = {}
        with suppress(ValueError):  # some encoders send no time offset, though the stream promises one
            for _ in range(_CLOCK_TIMESTAMPS[pic_struct]):
                if sei.bits(1):
                    sei.bits(3)  # ct_type, nuit_field_based_flag
                    stamps = self._timestamps.read(sei, frames_bits=8) | stamps
                    sei.bits(self._sps.time_offset_bits)
        structure = PicStruct(pic_struct)
        return PictureTiming(_FIELD_PAIRS.get(structure, structure), stamps)


def _read_sps(sps: BitReader) -> _H264Sps:
    """7.3.2.1.1."""
    profile = sps.bits(24) >> 16
    sps.golomb()  # its id
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        full_chroma = sps.golomb() == 3
        sps.bits(full_chroma)
        sps.skip_golombs(2)  # bit depths
        if sps.bits(2) & 1:  # seq_scaling_matrix_present_flag
            for number in range(12 if full_chroma else 8):
                if sps.bits(1):
                    _skip_scaling_list(sps, 16 if number < 6 else 64)
    result = _H264Sps(min(sps.golomb() + 4, 16))
    with suppress(ValueError):  # decoders accept a VUI that is cut short
        _skip_to_vui(sps)
        if sps.bits(1):
            _read_vui(sps, result)
    return result


def _skip_scaling_list(sps: BitReader, size: int) -> None:
    scale = 8
    for _ in range(size):
        code = sps.golomb()
        if not (scale := (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256):
            return


def _skip_to_vui(sps: BitReader) -> None:
    if (pic_order_cnt_type := sps.golomb()) == 0:
        sps.golomb()
    elif pic_order_cnt_type == 1:
        sps.bits(1)
        sps.skip_golombs(2)
        sps.skip_golombs(sps.golomb())
    sps.golomb()  # max_num_ref_frames
    sps.bits(1)
    sps.skip_golombs(2)  # the size
    sps.bits(1 if sps.bits(1) else 2)  # after frame_mbs_only_flag
    if sps.bits(1):  # frame_cropping_flag
        sps.skip_golombs(4)


def _read_vui(vui: BitReader, sps: _H264Sps) -> None:
    """E.1.1 and E.1.2."""
    skip_vui_start(vui)
    if vui.bits(1):  # timing_info_present_flag
        vui.bits(65)
    for _ in ("NAL", "VCL"):
        if vui.bits(1):  # its HRD parameters
            buffers = vui.golomb() + 1
            vui.bits(8)
            for _buffer in range(buffers):
                vui.skip_golombs(2)
                vui.bits(1)
            vui.bits(5)
            sps.delay_bits, sps.time_offset_bits = vui.bits(5) + vui.bits(5) + 2, vui.bits(5)
    vui.bits(sps.delay_bits > 0)  # low_delay_hrd_flag
    sps.pic_struct_present = bool(vui.bits(1))
