"""A picture's signature: the mean luma of each cell of a 16x16 grid, in sixteenths of an 8-bit level.

Alignment works from signatures alone. Means outlast coding and scaling, and belong to no model.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import SIGNATURE_GRID
from vqstream.schemas.picture import Picture, Plane

from .kernels import flatten, kernel
from .packing import pack, unpack

STEPS_PER_LEVEL = 16
CELLS = SIGNATURE_GRID**2
_BITS = 12


def sign(picture: Picture) -> bytes:
    means = np.empty((SIGNATURE_GRID, SIGNATURE_GRID), np.int32)
    height, width = picture.luma.shape
    _cell_means(*flatten(picture.luma), height, width, picture.bit_depth - 8, means)
    return pack(means, _BITS)


def read(signatures: Sequence[bytes]) -> NDArray[np.int32]:
    """One row of cells for each signature."""
    return unpack(signatures, CELLS, _BITS)


@kernel
def _cell_means(samples: Plane, stride: int, height: int, width: int, extra_bits: int, out: NDArray[np.int32]) -> None:
    grid = len(out)
    columns = np.empty(width, np.uint32)
    for row in range(grid):
        top = row * height // grid
        bottom = max(top + 1, (row + 1) * height // grid)
        columns[:] = 0
        for y in range(top, bottom):
            line = samples[y * stride : y * stride + width]
            for x in range(width):
                columns[x] += line[x]
        for column in range(grid):
            left = column * width // grid
            right = max(left + 1, (column + 1) * width // grid)
            divisor = (bottom - top) * (right - left) << extra_bits
            total = int(np.int64(columns[left:right].sum()))
            out[row, column] = min((total * STEPS_PER_LEVEL + divisor // 2) // divisor, (1 << _BITS) - 1)
