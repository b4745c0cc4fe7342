"""Model A's payload formats.

A reference sends edge pixels. An answer holds their errors at every shift and delay that registration may choose.
"""

import struct
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.timecode import Timebase

from ...kernels.packing import pack, packed_size, unpack
from ..bt1885 import Format
from .registration import DELAYS, FIELDS, SIDE

_MARGIN_ROWS, _MARGIN_COLUMNS = 24, 32  # table 6, centred
MIN_HEIGHT, MIN_WIDTH = 2 * _MARGIN_ROWS + 16, 2 * _MARGIN_COLUMNS + 16
_VALUE_BITS = 8
_PIXELS = {525: {15: 16, 80: 74, 256: 238}, 625: {15: 20, 80: 92, 256: 286}}  # table 7
_PIXEL_SHARE = 0.7
"""Of the channel, for formats that table 7 lacks. Clause 2.3 gives the rest to calibration."""

_HEADER = struct.Struct(">?B")
_ANSWER = struct.Struct(">?B3f")
_COUNT, _ERROR = np.dtype("<u2"), np.dtype("<f2")
_COUNTS_SHAPE = len(DELAYS), FIELDS
_ERRORS_AT = _ANSWER.size + _COUNT.itemsize * len(DELAYS) * FIELDS
ANSWER_BYTES = _ERRORS_AT + _ERROR.itemsize * len(DELAYS) * FIELDS * SIDE**2


class EdgePixels(NamedTuple):
    still: bool
    """Whether the source hardly moved, so that a repeat of its picture is no freeze."""
    nhfe: int
    """A code, or 0 where it was not measured or the picture is flat."""
    positions: NDArray[np.int64]
    """In raster order within the central area."""
    values: NDArray[np.uint8]


class Answer(NamedTuple):
    repeat: bool
    """Whether the picture is the same as the one before."""
    nhfe: int
    blocking: float
    gain: float
    offset: float
    counts: NDArray[np.integer]
    """Of pixels, by delay and field. Each delay pairs the later of a picture and a reference frame with this frame."""
    errors: NDArray[np.floating]
    """MSE by delay, field, shift down and shift right."""

    def write(self) -> bytes:
        errors: NDArray[np.floating] = np.minimum(self.errors, np.finfo(_ERROR).max).astype(_ERROR)
        return _ANSWER.pack(*self[:5]) + self.counts.astype(_COUNT).tobytes() + errors.tobytes()

    @classmethod
    def read(cls, payload: bytes) -> "Answer":
        repeat, nhfe, blocking, gain, offset = _ANSWER.unpack_from(payload)
        counts = np.frombuffer(payload[_ANSWER.size : _ERRORS_AT], _COUNT).reshape(_COUNTS_SHAPE)
        errors = np.frombuffer(payload, _ERROR, offset=_ERRORS_AT).reshape(*_COUNTS_SHAPE, SIDE, SIDE)
        return cls(repeat, nhfe, blocking, gain, offset, counts, errors)

    @classmethod
    def accepts(cls, payload: bytes) -> bool:
        if len(payload) != ANSWER_BYTES:
            return False
        answer = cls.read(payload)
        numbers = np.append(answer.errors, [answer.blocking, answer.gain, abs(answer.offset)])
        return bool(np.all((numbers >= 0) & np.isfinite(numbers)))


class EdgeLayout(Format):
    kbit_per_s: Literal[15, 80, 256]

    @property
    def area(self) -> tuple[slice, slice]:
        """The central area, which no encoder's cropping reaches."""
        return slice(_MARGIN_ROWS, self.height - _MARGIN_ROWS), slice(_MARGIN_COLUMNS, self.width - _MARGIN_COLUMNS)

    @cached_property
    def area_pixels(self) -> int:
        return (self.height - 2 * _MARGIN_ROWS) * (self.width - 2 * _MARGIN_COLUMNS)

    @cached_property
    def position_bits(self) -> int:
        return (self.area_pixels - 1).bit_length()

    def pixels(self, timebase: Timebase) -> int:
        """In each frame."""
        if lines := self.lines(timebase):
            return _PIXELS[lines][self.kbit_per_s]
        bits = _PIXEL_SHARE * 1000 * self.kbit_per_s / max(float(timebase.rate), 10)
        return max(min(int(bits / (self.position_bits + _VALUE_BITS)), self.area_pixels), 1)

    def reference_bytes(self, pixels: int) -> int:
        return _HEADER.size + pixels + packed_size(pixels, self.position_bits)

    def coordinates(self, positions: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        rows, columns = np.divmod(positions, self.width - 2 * _MARGIN_COLUMNS)
        return rows + _MARGIN_ROWS, columns + _MARGIN_COLUMNS

    def write_reference(self, edges: EdgePixels) -> bytes:
        return _HEADER.pack(*edges[:2]) + edges.values.tobytes() + pack(edges.positions, self.position_bits)

    def read_reference(self, payload: bytes) -> EdgePixels:
        pixels = self._pixels_in(payload)
        still, nhfe = _HEADER.unpack_from(payload)
        positions = unpack([payload[_HEADER.size + pixels :]], pixels, self.position_bits)[0].astype(np.int64)
        return EdgePixels(still, nhfe, positions, np.frombuffer(payload, np.uint8, pixels, _HEADER.size))

    def accepts(self, payload: bytes) -> bool:
        pixels = self._pixels_in(payload)
        if not 0 < pixels <= np.iinfo(_COUNT).max or len(payload) != self.reference_bytes(pixels):
            return False
        return bool(self.read_reference(payload).positions.max() < self.area_pixels)

    def _pixels_in(self, payload: bytes) -> int:
        return 8 * (len(payload) - _HEADER.size) // (self.position_bits + _VALUE_BITS)
