"""Where the sampled windows lie, and their sequences.

docs/models/rr-ms-ssim.md specifies both, and archived features depend on them.
"""

from functools import cached_property
from hashlib import shake_128
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH

from ...model import Region
from ...packing import packed_size
from ...section import Section
from ..similarity import SIDE, check_window_fits, scales_in

BITS = 11
MIN_CODES, MAX_CODES = 32, 20_000
_SHARES = (3, 8, 6, 2, 1)
"""Of the windows, from the finest scale. A scale's share follows its exponent times the damage that coding does it."""
_GOLDEN = 0x9E3779B9  # 2**32 over the golden ratio
_SEED = b"rr-ms-ssim"


class Layout(Section):
    width: int = Field(ge=1, le=MAX_WIDTH)
    height: int = Field(ge=1, le=MAX_HEIGHT)
    codes: int = Field(ge=MIN_CODES, le=MAX_CODES)
    """In a frame's payload: one for each window, and a second for each window of the coarsest scale."""

    @property
    def payload_bytes(self) -> int:
        return packed_size(self.codes, BITS)

    @cached_property
    def spans(self) -> list[slice]:
        """Each scale's windows, among all. The finest scale takes what rounding leaves."""
        shares = _SHARES[: scales_in(self.width, self.height)]
        counts = [self.codes * share // (sum(shares) + shares[-1]) for share in shares]
        if len(counts) > 1:
            counts[0] += self.codes - sum(counts) - counts[-1]
        return [slice(sum(counts[:scale]), sum(counts[: scale + 1])) for scale in range(len(counts))]

    @property
    def windows(self) -> int:
        return int(self.spans[-1].stop)

    @cached_property
    def corners(self) -> list[NDArray[np.int64]]:
        """For each scale, its windows' top rows and left columns: a golden-ratio lattice, which covers evenly."""
        corners = []
        for scale, span in enumerate(self.spans):
            rows, columns = (-(-length >> scale) - SIDE + 1 for length in (self.height, self.width))
            number = np.arange(span.start, span.stop, dtype=np.int64)
            tops = (2 * (number - span.start) + 1) * rows // (2 * len(number))
            corners.append(np.stack([tops, (number + 1) * _GOLDEN % 2**32 * columns >> 32]))
        return corners

    @cached_property
    def signs(self) -> NDArray[np.int8]:
        """Of each window's pixels."""
        bits = np.unpackbits(self._random[:, :-1], axis=1, count=SIDE**2)
        return np.where(bits, -1, 1).astype(np.int8).reshape(-1, SIDE, SIDE)

    @cached_property
    def dither(self) -> NDArray[np.float64]:
        """For each window, between 0 and 1."""
        return (self._random[:, -1] + 0.5) / 256

    def inside(self, area: Region | None) -> list[NDArray[np.bool_]]:
        """For each scale, which windows lie wholly in `area`. All of them, where none does."""
        top, bottom, left, right = area or (0, self.height, 0, self.width)
        masks = []
        for scale, (tops, lefts) in enumerate(self.corners):
            mask = (tops << scale >= top) & (np.minimum(tops + SIDE << scale, self.height) <= bottom)
            mask &= (lefts << scale >= left) & (np.minimum(lefts + SIDE << scale, self.width) <= right)
            masks.append(mask if mask.any() else ~mask)
        return masks

    @cached_property
    def _random(self) -> NDArray[np.uint8]:
        return np.frombuffer(shake_128(_SEED).digest(17 * self.windows), np.uint8).reshape(-1, 17)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_window_fits("rr-ms-ssim", self.width, self.height)
        return self
