"""Parses timecode from MPEG-2 GOP headers, DV subcode, H.264 and HEVC SEI, and VITC lines."""

from typing import NamedTuple

from av import VideoFrame

from ..picture.filters import FilterGraph

PRECEDENCE = ("container", "sei", "dv", "vitc", "gop")
"""GOP headers come last: every MPEG-2 stream has them, and many encoders only count in them from zero."""
HEADER_BYTES = 4096
"""As much of a packet as `from_packet` needs."""

_GOP_START, _PICTURE_START = b"\0\0\1\xb8", b"\0\0\1\0"
_DV_PACKS = [80 * block + 6 + 8 * sync_block for block in (1, 2) for sync_block in range(6)]
"""Where the packs of the first two subcode blocks start."""
_DV_TIMECODE = 0x13
_VITC_HEIGHTS = (480, 486, 512, 576, 608)
_VITC_LINES = 45


class Stamp(NamedTuple):
    """A timecode as it was read, which may not exist at the stream's rate."""

    text: str
    after: int = 0
    """How many frames after that timecode this picture is shown."""
    wraps: bool = False
    """Whether it lacks its minutes, so that it can start a count but not be followed."""


def from_packet(codec: str, start: bytes) -> dict[str, Stamp]:
    """By source, the timecode in the first bytes of a key frame's packet."""
    if codec == "dvvideo" and (stamps := from_dv(start)):
        return stamps
    if codec in ("mpeg1video", "mpeg2video") and (stamp := _gop(start)):
        return {"gop": stamp}
    return {}


def from_frame(codec: str, frame: VideoFrame) -> dict[str, Stamp]:
    text = frame.metadata.get("timecode") if codec in ("h264", "hevc") else None
    return {"sei": Stamp(text)} if text else {}


class VitcReader:
    """Reads the lines at the top of standard-definition pictures."""

    def __init__(self) -> None:
        self._filters = FilterGraph()

    def read(self, frame: VideoFrame) -> dict[str, Stamp]:
        if frame.height not in _VITC_HEIGHTS:
            return {}
        steps = (f"crop=iw:{_VITC_LINES + 1}:0:0", "format=yuv420p|yuv422p|yuv411p", f"readvitc=scan_max={_VITC_LINES}")
        (lines,) = self._filters.run(steps, frame)
        found = lines.metadata.get("lavfi.readvitc.tc_str")
        return {"vitc": Stamp(found)} if found else {}


def _gop(data: bytes) -> Stamp | None:
    """H.262 6.3.8: the time code is of the picture whose temporal_reference is 0, which need not be the first coded.

    FFmpeg's decoder gives it to whichever picture leaves it next, up to a whole GOP's B pictures and one too early.
    """
    group = data.find(_GOP_START)
    picture = data.find(_PICTURE_START, group + 8)
    if group < 0 or picture < 0:
        return None
    bits = int.from_bytes(data[group + 4 : group + 8]) >> 7
    text = timecode_text(bits >> 19 & 31, bits >> 13 & 63, bits >> 6 & 63, bits & 63, drop_frame=bool(bits >> 24))
    return Stamp(text, after=int.from_bytes(data[picture + 4 : picture + 6]) >> 6)


def from_dv(data: bytes) -> dict[str, Stamp]:
    """IEC 61834-4: frames, seconds, minutes and hours in BCD, with flags in their high bits."""
    for start in _DV_PACKS:
        pack = data[start : start + 5]
        if len(pack) == 5 and pack[0] == _DV_TIMECODE:
            digits = (byte & mask for byte, mask in zip(pack[:0:-1], (0x3F, 0x7F, 0x7F, 0x3F), strict=True))
            fields = (10 * (pair >> 4) + (pair & 15) for pair in digits)
            return {"dv": Stamp(timecode_text(*fields, drop_frame=bool(pack[1] & 0x40)))}
    return {}


def timecode_text(*fields: int, drop_frame: bool) -> str:
    hours, minutes, seconds, frames = fields
    return f"{hours:02}:{minutes:02}:{seconds:02}{';' if drop_frame else ':'}{frames:02}"
