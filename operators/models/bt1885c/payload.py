"""Model C's payload formats.

A reference sends each frame's ATI, and a second's quantised block features with that second's last frame. An answer
has the same for the processed pictures, unquantised and at nine shifts. It repeats the second's source features,
because the frame that carried them may be missing at the processed node.
"""

import struct
from functools import cached_property
from math import isnan
from typing import NamedTuple

import numpy as np

from ...kernels.packing import pack, packed_size, unpack
from ..bt1885 import Format
from ..descriptor import Region
from . import quantisers
from .area import Area
from .features import SHIFTS, Y
from .quantisers import ATI, Floats

_QUANTISERS = (quantisers.SI, quantisers.HV, quantisers.COLOUR, quantisers.COLOUR, quantisers.LUMA)
"""In the order of the features."""
_WORD = struct.Struct(">H")
_HAS_ATI, _FIRST_SECOND = 1 << ATI.bits, 2 << ATI.bits
_ATI = struct.Struct(">d")
_SECOND = struct.Struct(">4H2d4d")
"""The valid blocks, gain and offset, and the step of each feature's fixed-point numbers."""
_MAX_NUMBER = 1e6


class SourceFeatures(NamedTuple):
    ati: float | None
    first_second: bool
    second: bytes
    """The source's block features, or nothing where the frame ends no second."""


class Second(NamedTuple):
    source: bytes
    processed: Floats
    """By feature, shift, row and column. It lacks luma, which only the source's weights use."""
    valid: Region
    """In blocks."""
    gain: float
    offset: float


class VqmLayout(Format):
    @cached_property
    def area(self) -> Area:
        return Area.of(self.width, self.height)

    @cached_property
    def second_bytes(self) -> int:
        return sum(packed_size(self.area.blocks, quantiser.bits) for quantiser in _QUANTISERS)

    @cached_property
    def answer_bytes(self) -> int:
        """Of an answer that ends a second."""
        features = Y * len(SHIFTS) * self.area.blocks * self._number.itemsize
        return _ATI.size + _SECOND.size + self.second_bytes + features

    @property
    def _number(self) -> np.dtype[np.signedinteger]:
        """Sixteen bits are still finer than the source's quantisers. SD keeps the digits that match NTIA's results."""
        return np.dtype("<i2" if self.above_sd else "<i4")

    def bit_rate(self, frames_per_s: float) -> float:
        return 8 * (self.second_bytes + _WORD.size * frames_per_s)

    def quantise(self, features: Floats) -> bytes:
        return b"".join(
            pack(each.encode(values), each.bits) for each, values in zip(_QUANTISERS, features, strict=True)
        )

    def dequantise(self, second: bytes) -> Floats:
        features, start = [], 0
        for quantiser in _QUANTISERS:
            stop = start + packed_size(self.area.blocks, quantiser.bits)
            features.append(quantiser.codes[unpack([second[start:stop]], self.area.blocks, quantiser.bits)])
            start = stop
        return np.reshape(features, (-1, self.area.rows, self.area.columns))

    def write_reference(self, source: SourceFeatures) -> bytes:
        word = 0 if source.ati is None else _HAS_ATI | int(ATI.encode(source.ati))
        return _WORD.pack(word | _FIRST_SECOND * source.first_second) + source.second

    def read_reference(self, payload: bytes) -> SourceFeatures:
        (word,) = _WORD.unpack_from(payload)
        ati = float(ATI.codes[word % _HAS_ATI]) if word & _HAS_ATI else None
        return SourceFeatures(ati, bool(word & _FIRST_SECOND), payload[_WORD.size :])

    def accepts_reference(self, payload: bytes) -> bool:
        return len(payload) - _WORD.size in (0, self.second_bytes)

    def write_answer(self, ati: float | None, second: Second | None) -> bytes:
        start = _ATI.pack(np.nan if ati is None else ati)
        if second is None:
            return start
        steps = np.abs(second.processed).max(axis=(1, 2, 3), initial=1) / np.iinfo(self._number).max
        numbers: bytes = np.rint(second.processed / steps[:, None, None, None]).astype(self._number).tobytes()
        return start + _SECOND.pack(*second.valid, second.gain, second.offset, *steps) + second.source + numbers

    def read_ati(self, answer: bytes) -> float | None:
        ati: float = _ATI.unpack_from(answer)[0]
        return None if isnan(ati) else ati

    def read_second(self, answer: bytes) -> Second | None:
        if len(answer) == _ATI.size:
            return None
        top, bottom, left, right, gain, offset, *steps = _SECOND.unpack_from(answer, _ATI.size)
        source = _ATI.size + _SECOND.size
        numbers = np.frombuffer(answer, self._number, offset=source + self.second_bytes)
        features = numbers.reshape(Y, len(SHIFTS), self.area.rows, -1) * np.reshape(steps, (Y, 1, 1, 1))
        valid = Region(top, bottom, left, right)
        return Second(answer[source : source + self.second_bytes], features, valid, gain, offset)

    def accepts_answer(self, payload: bytes) -> bool:
        if len(payload) not in (_ATI.size, self.answer_bytes):
            return False
        numbers = _SECOND.unpack_from(payload, _ATI.size) if len(payload) > _ATI.size else ()
        return all(abs(number) < _MAX_NUMBER for number in (self.read_ati(payload) or 0, *numbers))
