"""J.240's grid of blocks (clause 5.2)."""

import re
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from vqstream.schemas.errors import InputError
from vqstream.schemas.timecode import Timebase

from ...kernels.packing import packed_size
from ..descriptor import Region
from ..size import Size

BITS = 10  # Appendix I
MAX_SIDE = 1024
MAX_BLOCKS = 700_000  # one frame's payload must fit in a record
BLOCKS = [f"{1 << (n + 1) // 2}x{1 << n // 2}" for n in range(6, 21)]
"""What `auto` chooses from: table I.2's 8x8, 16x8, 16x16 and 32x16, and onwards."""


def parse_block(block: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,4})[xX](\d{1,4})", block)
    if not match or not all(int(side).bit_count() == 1 and int(side) <= MAX_SIDE for side in match.groups()):
        raise InputError(f"{block!r} is not a block size: write two powers of two up to {MAX_SIDE}, such as 16x8")
    return int(match[1]), int(match[2])


class Grid(Size):
    block: str

    @cached_property
    def block_shape(self) -> tuple[int, int]:
        """Rows and columns of pixels."""
        width, height = parse_block(self.block)
        return height, width

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of blocks, counting those that the picture fills in part."""
        return -(-self.height // self.block_shape[0]), -(-self.width // self.block_shape[1])

    @cached_property
    def blocks(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def block_pixels(self) -> int:
        return self.block_shape[0] * self.block_shape[1]

    @cached_property
    def payload_bytes(self) -> int:
        return packed_size(self.blocks, BITS)

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * self.payload_bytes * timebase.rate)

    def real_pixels(self) -> NDArray[np.int64]:
        """How many pixels of each block are picture, not padding."""
        rows, columns = (
            np.minimum(side, length - side * np.arange(count))
            for side, length, count in zip(self.block_shape, (self.height, self.width), self.shape, strict=True)
        )
        return np.outer(rows, columns)

    def blocks_inside(self, area: Region) -> tuple[slice, slice]:
        """The rows and columns of blocks that lie wholly in `area`. All of them, on an axis where none does."""
        spans = []
        ends = (area.top, area.bottom), (area.left, area.right)
        for (start, stop), side, length in zip(ends, self.block_shape, (self.height, self.width), strict=True):
            first, end = -(-start // side), stop // side if stop < length else -(-length // side)
            spans.append(slice(first, end) if first < end else slice(None))
        return spans[0], spans[1]

    @model_validator(mode="after")
    def _check_block(self) -> Self:
        if self.blocks > MAX_BLOCKS:
            raise InputError(
                f"{self.block} blocks cut {self.width}x{self.height} into more than {MAX_BLOCKS} pieces: "
                "set a larger j240.block"
            )
        return self
