"""`--raw`: the size, scan, rate and pixel format of video that has no header."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import PurePath

import av

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Shape
from vqstream.schemas.section import unknown
from vqstream.schemas.timecode import Timebase

from ..timing.rates import standard_rate

EXAMPLE = "1920x1080p25:yuv420p"
_SUFFIXES = (".yuv", ".raw", ".rgb", ".uyvy", ".v210")
RATE = r"[0-9]{1,9}(?:\.[0-9]{1,9}|/[1-9][0-9]{0,8})?"
_TEXT = re.compile(rf"(\d+x\d+[ip])({RATE}):(\w+)", re.ASCII)


def parse_rate(text: str) -> Fraction:
    return Timebase(standard_rate(Fraction(text))).rate


def named_as_raw(name: str) -> bool:
    return PurePath(name).suffix.lower() in _SUFFIXES


@dataclass(frozen=True)
class RawFormat:
    shape: Shape
    rate: Fraction
    samples: str
    """One of FFmpeg's pixel formats, or v210."""

    @classmethod
    def parse(cls, text: str) -> "RawFormat":
        match = _TEXT.fullmatch(text)
        if not match:
            raise InputError(f"{text!r} is not a raw format: give size, scan, frame rate and samples, as in {EXAMPLE}")
        if match[3] not in (known := sorted({"v210", *av.video.format.names})):
            raise unknown("pixel format", match[3], known)
        return cls(Shape.parse(match[1]), parse_rate(match[2]), match[3])

    @property
    def demuxer(self) -> str:
        return "v210" if self.samples == "v210" else "rawvideo"

    @property
    def options(self) -> dict[str, str]:
        options = {"video_size": f"{self.shape.width}x{self.shape.height}", "framerate": str(self.rate)}
        return options if self.samples == "v210" else options | {"pixel_format": self.samples}
