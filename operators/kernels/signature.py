"""A picture's signature: the mean luma of each cell of a 16x16 grid, in sixteenths of an 8-bit level.

Alignment works from signatures alone. Means outlast coding and scaling, and belong to no model. Three quarters of a
cell's weight lie on its centre, half as wide and high: a plain mean hardly changes when dense detail moves.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import SIGNATURE_GRID
from vqstream.schemas.picture import Picture, Plane

from .jit import flatten, kernel
from .packing import pack, unpack
from .simd import load, prefetch, store

STEPS_PER_LEVEL = 16
CELLS = SIGNATURE_GRID**2
BITS = 12


def sign(picture: Picture) -> bytes:
    means = np.empty((SIGNATURE_GRID, SIGNATURE_GRID), np.int32)
    height, width = picture.luma.shape
    _cell_means(*flatten(picture.luma), height, width, picture.bit_depth - 8, means)
    return pack(means, BITS)


def read(signatures: Sequence[bytes]) -> NDArray[np.int32]:
    """One row of cells for each signature."""
    return unpack(signatures, CELLS, BITS)


@kernel
def _cell_means(samples: Plane, stride: int, height: int, width: int, extra_bits: int, out: NDArray[np.int32]) -> None:
    grid, whole = len(out), width - width % 32
    edges, centres = np.empty(width, np.uint32), np.empty(width, np.uint32)
    for row in range(grid):
        top, inner_top, inner_bottom, bottom = cell_bounds(row, grid, height)
        edges[:] = centres[:] = 0
        for y in range(top, bottom):
            line, sums = samples[y * stride : y * stride + width], centres if inner_top <= y < inner_bottom else edges
            for x in range(0, whole, 32):
                prefetch(samples, (y + 1) * stride + x)
                store(sums, x, load(sums, x, 32) + load(line, x, 32))
            for x in range(whole, width):
                sums[x] += line[x]
        for column in range(grid):
            left, inner_left, inner_right, right = cell_bounds(column, grid, width)
            cell = (edges[left:right].sum() + centres[left:right].sum()) / ((bottom - top) * (right - left))
            centre = centres[inner_left:inner_right].sum() / ((inner_bottom - inner_top) * (inner_right - inner_left))
            steps = (cell + 3 * centre) / 4 * STEPS_PER_LEVEL / (1 << extra_bits)
            out[row, column] = min(int(steps + 0.5), (1 << BITS) - 1)


@kernel
def cell_bounds(cell: int, grid: int, length: int) -> tuple[int, int, int, int]:
    """Where a cell starts, where its centre starts and ends, and where it ends. Neither is ever empty."""
    start, inner_start = cell * length // grid, (4 * cell + 1) * length // (4 * grid)
    inner_end = max(inner_start + 1, (4 * cell + 3) * length // (4 * grid))
    return start, inner_start, inner_end, max(inner_end, (cell + 1) * length // grid)
