"""A picture's profiles: the mean luma of each column and of each row, in sixteenths of an 8-bit level."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import PROFILE_BITS
from vqstream.schemas.picture import Picture, Plane, Raster

from ..kernels.jit import flatten, kernel
from ..kernels.packing import pack, unpack
from ..kernels.signature import STEPS_PER_LEVEL
from ..models.descriptor import Region

Line = NDArray[np.int16]


class Profiles(NamedTuple):
    columns: Line
    rows: Line

    @classmethod
    def of(cls, picture: Picture) -> Self:
        height, width = picture.luma.shape
        profiles = cls(np.empty(width, np.int16), np.empty(height, np.int16))
        _means(*flatten(picture.luma), picture.bit_depth - 8, *profiles)
        return profiles

    @classmethod
    def read(cls, payload: bytes, raster: Raster) -> Self:
        means = unpack([payload], raster.width + raster.height, PROFILE_BITS)[0].astype(np.int16)
        return cls(means[: raster.width], means[raster.width :])

    def packed(self) -> bytes:
        return pack(np.concatenate(self), PROFILE_BITS)

    def active(self, level: int) -> Region | None:
        """The region inside the outer lines that are darker than `level`. None where it is under half a side."""
        ends = []
        for means in (self.rows, self.columns):
            bright = (means >= level * STEPS_PER_LEVEL).nonzero()[0]
            if not bright.size or 2 * (bright[-1] + 1 - bright[0]) < means.size:
                return None
            ends += [int(bright[0]), int(bright[-1]) + 1]
        return Region(*ends)


@dataclass(slots=True)
class Schedule:
    """Which frames' profiles a node publishes: four in its first second, and then one a second.

    They follow the timecode, so that two nodes whose labels agree choose the same pictures.
    """

    second: int
    """In frames."""
    last: int = 0
    last_second: int | None = None

    def due(self, frame: int, label: int) -> bool:
        # Timecode that stands still or jumps about may show a whole second all the time, or never.
        rested = self.last_second is None or frame - self.last_second >= 0.9 * self.second
        on_the_second = label % self.second == 0 and rested
        opening = any(frame == quarter * self.second // 4 for quarter in range(4))
        due = on_the_second or opening or frame - self.last >= 2 * self.second
        self.last_second = frame if on_the_second else self.last_second
        self.last = frame if due else self.last
        return due


@kernel
def _means(samples: Plane, stride: int, extra_bits: int, columns: Line, rows: Line) -> None:
    width, height = len(columns), len(rows)
    top = (1 << PROFILE_BITS) - 1
    sums = np.zeros(width, np.uint32)
    for y in range(height):
        line = samples[y * stride : y * stride + width]
        total = np.uint32(0)
        for x in range(width):
            sums[x] += line[x]
            total = np.uint32(total + line[x])
        divisor = width << extra_bits
        rows[y] = min((int(total) * STEPS_PER_LEVEL + divisor // 2) // divisor, top)
    divisor = height << extra_bits
    for x in range(width):
        columns[x] = min((int(sums[x]) * STEPS_PER_LEVEL + divisor // 2) // divisor, top)
