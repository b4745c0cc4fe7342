"""The sources of timecode, and the readers of DV subcode and VITC lines."""

from typing import NamedTuple

from av import VideoFrame

from ..picture.filters import FilterGraph

PRECEDENCE = ("container", "sei", "dv", "vitc", "gop")
"""GOP headers come last: every MPEG-2 stream has them, and many encoders only count in them from zero."""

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
