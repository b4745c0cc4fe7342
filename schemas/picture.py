"""Decoded pictures, as every model receives them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .timecode import Timebase

MAX_WIDTH, MAX_HEIGHT = 8192, 4320
UNSPECIFIED = 2
"""ITU-T H.273's code point for a matrix, primaries or a transfer function that is not stated."""

Plane = NDArray[np.unsignedinteger[Any]]
"""Rows of uint8, or of uint16 above 8 bits. There may be padding between rows, as decoders leave it."""


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_WIDTH and 0 < height <= MAX_HEIGHT):
        raise InputError(f"pictures of {width}x{height} are outside the limits of 1x1 to {MAX_WIDTH}x{MAX_HEIGHT}")


class Shape(NamedTuple):
    """A size and a scan, written as 1280x720p or 1920x1080i."""

    width: int
    height: int
    interlaced: bool

    def __str__(self) -> str:
        return f"{self.width}x{self.height}{'i' if self.interlaced else 'p'}"

    @classmethod
    def parse(cls, text: str) -> "Shape":
        """With neither letter, the scan is progressive."""
        match = re.fullmatch(r"(\d{1,9})x(\d{1,9})([ip]?)", text, re.ASCII)
        if not match:
            raise InputError(f"{text!r} is not a size and a scan: write it as 1280x720p or 1920x1080i")
        check_size(int(match[1]), int(match[2]))
        return cls(int(match[1]), int(match[2]), match[3] == "i")


@dataclass(frozen=True)
class Raster:
    """The size, scan and rate at which a node extracts its features."""

    width: int
    height: int
    timebase: Timebase
    interlaced: bool = False

    @property
    def shape(self) -> Shape:
        return Shape(self.width, self.height, self.interlaced)


class PictureFormat(NamedTuple):
    """What a node's pictures are, beyond their raster. Two nodes are scored only where their formats agree."""

    width: int
    height: int
    """As shown, before any scaling to the raster."""
    aspect: float | None = None
    """Display aspect ratio. None where it is not known, or is not to be checked."""
    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    """These three are code points of ITU-T H.273."""
    fitted: bool = False
    """Whether the tap has fitted the pictures to those of the node before it. The size and aspect are then theirs."""
    area: tuple[int, int, int, int] | None = None
    """The top, bottom, left and right of the part of the raster that the pictures fill. None for all of it."""
    orientation: int = 0
    """How they are turned from the first node's: 1 for transposed, and then 2 for mirrored and 4 for flipped."""

    @property
    def terms(self) -> tuple[object, ...]:
        """A run of frames is aligned and scored as one only while these stay the same."""
        return self.aspect and round(self.aspect, 1), *self[3:]


@dataclass(frozen=True, slots=True)
class Picture:
    """One frame of Y'CbCr in limited range. A sample divided by `2 ** (bit_depth - 8)` is on the 8-bit scale."""

    luma: Plane
    chroma: tuple[Plane, Plane] | None
    """Cb and Cr, at the subsampling that their shape shows. None for a grey picture."""
    bit_depth: int
    label: int
    time_us: int
    """Microseconds since 1970, UTC."""
    coded_bytes: int | None = None
    """Its size in the stream that it was decoded from."""
    serial: int = field(default_factory=count().__next__, init=False, repr=False, compare=False)
    derived: dict[Hashable, object] = field(default_factory=dict, init=False, repr=False, compare=False)
    """What operators have worked out from it, and share."""
