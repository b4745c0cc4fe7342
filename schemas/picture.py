"""Decoded pictures, as every model receives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .timecode import Timebase

MAX_WIDTH, MAX_HEIGHT = 8192, 4320

Plane = NDArray[np.unsignedinteger[Any]]
"""Rows of uint8, or of uint16 above 8 bits. There may be padding between rows, as decoders leave it."""


@dataclass(frozen=True)
class Raster:
    """The size, scan and rate at which a node extracts its features."""

    width: int
    height: int
    timebase: Timebase
    interlaced: bool = False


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
