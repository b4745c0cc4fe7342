"""Writes timecode into H.264 picture timing SEI (H.264 D.1.3), which FFmpeg's libx264 does not."""

import re

_START = b"\0\0\1"
_SEI, _PICTURE_TIMING = 6, 1
_CLOCKS = {0: 1, 3: 2, 4: 2}
"""By pic_struct (table D-1): a frame, or two fields in either order."""
_DROP_FRAME_COUNTING = 4


def with_timecode(access_unit: bytes, timecode: str | None) -> bytes:
    """For x264's output with `pic-struct`. Its other SEI, a list of its settings, is dropped."""
    first_slice = re.search(b"\0\0\1[\x01\x21\x41\x61\x65]", access_unit)
    assert first_slice
    units = []
    for unit in access_unit[: first_slice.start()].split(_START)[1:]:
        if unit[0] != _SEI:
            units.append(unit.rstrip(b"\0"))
        elif unit[1] == _PICTURE_TIMING:
            units.append(_picture_timing(unit[3] >> 4, timecode) if timecode else unit.rstrip(b"\0"))
    return b"".join(b"\0" + _START + unit for unit in units) + access_unit[first_slice.start() :]


def _picture_timing(structure: int, timecode: str) -> bytes:
    hours, minutes, seconds, frames = map(int, re.split("[:;]", timecode))
    # H.264 sets cnt_dropped_flag only just after a skip. FFmpeg takes it to mean drop-frame, and needs it always.
    drop_frame = ";" in timecode
    fields = (
        *((structure, 4), (1, 1), (int(structure > 0), 2), (1, 1), (_DROP_FRAME_COUNTING * drop_frame, 5)),
        *((1, 1), (0, 1), (drop_frame, 1), (frames, 8), (seconds, 6), (minutes, 6), (hours, 5), (0, 24)),
    )
    bits = "".join(f"{value:0{width}b}" for value, width in fields) + "0" * (_CLOCKS[structure] - 1)
    bits += "1".ljust(-len(bits) % 8, "0") if len(bits) % 8 else ""
    payload = bytes([_PICTURE_TIMING, len(bits) // 8]) + int(bits, 2).to_bytes(len(bits) // 8) + b"\x80"
    return bytes([_SEI]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", payload)
