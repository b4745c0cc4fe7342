"""What a container says about how its pictures are shown: their clean aperture, aspect ratio and display matrix."""

import math
import re
import struct
from fractions import Fraction
from threading import Lock
from typing import NamedTuple, Self

import av
from av import VideoFrame
from av.container import InputContainer
from av.video.stream import VideoStream

from vqstream.operators.calibration.orientation import Orientation

_VBI_LINES = 32
"""SMPTE ST 356 codes 608 or 512 lines, of which the last 576 or 480 are the picture."""
_TURNS = {Orientation.TRANSPOSED: "transpose=cclock_flip", Orientation.MIRRORED: "hflip", Orientation.FLIPPED: "vflip"}
_WITH_CROPPING = {"mov", "matroska"}
_log_level = Lock()


class Margins(NamedTuple):
    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0


class Presentation(NamedTuple):
    """How one frame is shown."""

    width: int
    height: int
    aspect: float | None
    vbi_lines: int
    steps: tuple[str, ...]
    """Once those lines are gone, the filters that crop it and turn it upright."""
    notes: tuple[str, ...]


class Display(NamedTuple):
    crop: Margins = Margins()
    pixel_aspect: Fraction | None = None

    @classmethod
    def of(cls, container: InputContainer, stream: VideoStream) -> Self:
        crops = not _WITH_CROPPING.isdisjoint(container.format.name.split(","))
        pixel_aspect = stream.sample_aspect_ratio or 0
        return cls(_cropping(container, stream) if crops else Margins(), Fraction(max(pixel_aspect, 0) or 1))

    def present(self, frame: VideoFrame) -> Presentation:
        width, height, steps, notes = frame.width, frame.height, [], []
        left, right, top, bottom = self.crop
        if lines := _vbi_lines(frame):  # a clean aperture there is measured on another raster than the coded one
            notes.append(f"the {lines} VBI lines at the top of {width}x{height} are cropped")
            height -= lines
        elif any(self.crop) and left + right < width and top + bottom < height:
            width, height = width - left - right, height - top - bottom
            steps.append(f"crop={width}:{height}:{left}:{top}:exact=1")
            notes.append(f"cropped from {frame.width}x{frame.height} to {width}x{height}, as its container says")
        aspect = self.pixel_aspect and width / height * float(self.pixel_aspect)
        orientation, degrees = _display_matrix(frame)
        if orientation & Orientation.TRANSPOSED:
            width, height, aspect = height, width, aspect and 1 / aspect
        steps += [_TURNS[step] for step in orientation] + [f"rotate={math.radians(degrees)}"] * bool(degrees)
        if orientation or degrees:
            notes.append(f"{orientation or f'rotated {degrees} degrees clockwise'}, as its display matrix says")
        return Presentation(width, height, aspect or None, lines, tuple(steps), tuple(notes))


def _vbi_lines(frame: VideoFrame) -> int:
    """Progressive 4:2:0 of 720x512 is more likely an ordinary picture than a copy of D-10."""
    broadcast = frame.interlaced_frame or "422" in frame.format.name
    return _VBI_LINES if frame.width == 720 and (frame.height == 608 or (frame.height == 512 and broadcast)) else 0


def _display_matrix(frame: VideoFrame) -> tuple[Orientation, int]:
    """An orientation or else, for an angle that is not a right one, degrees clockwise."""
    if (side_data := frame.side_data.get("DISPLAYMATRIX")) is None:
        return Orientation.UPRIGHT, 0
    a, b, _, c, d = struct.unpack_from("5i", bytes(side_data))  # x' = ax + cy, y' = bx + dy
    degrees = round(math.degrees(math.atan2(b, a))) % 360
    if 1 < degrees % 90 < 89:
        return Orientation.UPRIGHT, degrees
    transposed = abs(b) > abs(a)
    across, down = (c, b) if transposed else (a, d)
    return Orientation(transposed + 2 * (across < 0) + 4 * (down < 0)), 0


def _cropping(container: InputContainer, stream: VideoStream) -> Margins:
    """MP4's clean aperture, or Matroska's pixel crop. PyAV shows a stream's side data only in FFmpeg's log."""
    with _log_level:
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        try:
            text = container.dumps_format()  # type: ignore[attr-defined]
        finally:
            av.logging.set_level(level)
    own = re.search(rf"^  Stream #0:{stream.index}\b.*\n(?:    .*\n)*", text, re.MULTILINE)
    found = own and re.search(r"^ +Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)$", own[0], re.MULTILINE | re.IGNORECASE)
    return Margins(*map(int, found.groups())) if found else Margins()
