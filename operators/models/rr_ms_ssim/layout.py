"""The positions of the sampled SSIM windows, and their pseudo-random sequences.

docs/models/rr-ms-ssim.md specifies both, and archived features depend on them.
"""

from functools import cached_property
from hashlib import shake_128
from math import isqrt
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..descriptor import Region
from ..similarity import SIDE, scales_in
from ..size import Size

BITS = 6
GROUP = 8
"""Windows that add up to one code. They lie far apart: the estimate errs least when all codes hold like damage."""
MIN_BYTES, MAX_BYTES = 48, 8192
_BYTES_PER_MEAN = 24
_SHARES = (3, 9, 5, 2, 1)
"""Of the codes, from the finest scale. A scale's share follows its exponent times the damage that coding does it."""
_GOLDEN = 0x9E3779B9  # 2**32 over the golden ratio

Singles = NDArray[np.float32]


class SampledWindows(NamedTuple):
    """Some windows of one scale, and the random numbers of each."""

    tops: NDArray[np.int64]
    lefts: NDArray[np.int64]
    signs: NDArray[np.int8]
    """One for each pixel, row by row, and then one for the constant."""
    frequencies: Singles
    """Drawn from the density whose Fourier transform is sech."""
    phases: Singles


class SamplingLayout(Size):
    payload_bytes: int = Field(ge=MIN_BYTES, le=MAX_BYTES)

    @property
    def scales(self) -> int:
        return scales_in(self.width, self.height)

    @property
    def means(self) -> int:
        """A payload starts with this many windows' means, a byte each."""
        return self.payload_bytes // _BYTES_PER_MEAN

    @cached_property
    def counts(self) -> list[int]:
        """Of each scale's codes. The finest takes what rounding leaves."""
        codes, shares = (self.payload_bytes - self.means) * 8 // BITS, _SHARES[: self.scales]
        coarser = [codes * share // sum(shares) for share in shares[1:]]
        return [codes - sum(coarser), *coarser]

    @cached_property
    def windows(self) -> list[SampledWindows]:
        return [self._draw(scale, GROUP * count) for scale, count in enumerate(self.counts)]

    @cached_property
    def mean_windows(self) -> SampledWindows:
        return self._draw(self.scales - 1, self.means)

    def codes_inside(self, area: Region | None) -> list[NDArray[np.bool_]]:
        """For each scale, which codes have all their windows in `area`."""
        return [self._inside(scale, windows, GROUP, area) for scale, windows in enumerate(self.windows)]

    def means_inside(self, area: Region | None) -> NDArray[np.bool_]:
        return self._inside(self.scales - 1, self.mean_windows, 1, area)

    def _inside(self, scale: int, windows: SampledWindows, group: int, area: Region | None) -> NDArray[np.bool_]:
        """Which groups of windows lie in `area`. If none does, all count."""
        top, bottom, left, right = area or self.region
        inside = (windows.tops << scale >= top) & (np.minimum(windows.tops + SIDE << scale, self.height) <= bottom)
        inside &= (windows.lefts << scale >= left) & (np.minimum(windows.lefts + SIDE << scale, self.width) <= right)
        groups: NDArray[np.bool_] = np.logical_and.reduce(inside.reshape(group, -1))
        return groups if groups.any() else ~groups

    def _draw(self, scale: int, count: int) -> SampledWindows:
        """Windows evenly spaced along bands across the picture. A golden-ratio sequence spreads them down each band."""
        rows, columns = (-(-length >> scale) - SIDE + 1 for length in (self.height, self.width))
        bands = max(1, isqrt(count * rows // (GROUP * columns)))
        number = np.arange(count, dtype=np.int64)
        band, lefts = np.divmod((2 * number + 1) * bands * columns // (2 * count), columns)
        tops = ((band << 32) + (number + 1) * _GOLDEN % 2**32) * rows // (bands << 32)
        stream = shake_128(f"rr-ms-ssim {scale + 1}".encode()).digest(20 * count)
        bits = np.unpackbits(np.frombuffer(stream, np.uint8).reshape(count, -1), axis=1, count=SIDE**2 + 1)
        first, second = (np.frombuffer(stream, ">u2").reshape(count, -1)[:, -2:].T + 0.5) / 2**16
        frequencies = 2 / np.pi * np.log(np.tan(np.pi / 2 * first))
        signs = np.where(bits, np.int8(-1), np.int8(1))
        return SampledWindows(
            tops, lefts, signs, frequencies.astype(np.float32), (2 * np.pi * second).astype(np.float32)
        )

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        self.require("rr-ms-ssim", SIDE)
        return self
