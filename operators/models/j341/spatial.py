"""J.341's spatial measures: the pyramid, blockiness, shifts, local similarity and difference, and motion."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture

from ...kernels.jit import kernel
from ...kernels.pyramid import Level, halved, halved_luma
from . import chosen
from .alignment import R3, smallest_level

BLOCK = 13
"""Pixels of R2."""
_STABILISER = 25
_TAIL, _TAIL_WEIGHT = 0.2, 1.5
REACH = chosen.FINE_REACH + max(map(abs, chosen.COARSE_OFFSETS))
"""Of the search for a shift, in pixels of R1. A border this wide is not compared."""
OFFSETS = list(product(chosen.COARSE_OFFSETS, repeat=2))
MIN_R1_SIDE = 2 * (BLOCK + REACH)
_ROWS_IN_A_PRODUCT = 64
"""Of factors under 256, which a float64 holds with room to spare."""


class Pyramid(NamedTuple):
    """Contiguous luma on the 8-bit scale, at three resolutions."""

    r1: Level
    r2: Level
    r3: R3
    edges: tuple[float, float]
    """The strength of edges on the stronger and on the weaker of R1's two phases. A grid of blocks pulls them apart."""

    @classmethod
    def of(cls, picture: Picture) -> "Pyramid":
        height, width = picture.luma.shape
        r1 = np.ascontiguousarray(halved_luma(picture)[: height // 2, : width // 2])
        if picture.bit_depth > 8:
            r1 = np.divide(r1, 1 << picture.bit_depth - 8, dtype=np.float32)
        r2 = _halved(r1)
        return cls(r1, r2, smallest_level(r2), _edges(r1))


def motion(now: Pyramid, earlier: Pyramid) -> float:
    """The RMS difference at R2."""
    return float(_search(now.r2, earlier.r2, 0, 1)[0, 0])


def blockiness(processed: Pyramid, reference: Pyramid) -> float:
    """Before its map to a degradation."""
    (strong, weak), (source_strong, source_weak) = processed.edges, reference.edges
    return max(0, (strong - weak) - (source_strong - source_weak)) / (1 + strong)


def shifts(processed: Level, reference: Level) -> list[tuple[int, int]]:
    """How far down and right the processed R1 lies, as found from each of `OFFSETS`."""
    errors = _search(processed, reference, REACH, chosen.SEARCH_ROW_STEP)
    steps = np.arange(-chosen.FINE_REACH, chosen.FINE_REACH + 1)
    distances = np.add.outer(abs(steps), abs(steps))
    found = []
    for down, right in OFFSETS:
        costs = errors[np.ix_(REACH + down + steps, REACH + right + steps)] + distances
        row, column = divmod(int(costs.argmin()), len(steps))
        found.append((down + int(steps[row]), right + int(steps[column])))
    return found


def gridded(r1: Level, shift: tuple[int, int] = (0, 0)) -> Level:
    """R2 under the grid of blocks, with a shift undone. The grid is centred, and leaves room for any shift."""
    sides = [(side // 2 - REACH) // BLOCK * BLOCK for side in r1.shape]
    top, left = ((whole // 2 - side) // 2 * 2 + step for whole, side, step in zip(r1.shape, sides, shift, strict=True))
    return _halved(r1[top : top + 2 * sides[0], left : left + 2 * sides[1]])


def local_damage(processed: Level, reference: Level) -> tuple[float, float]:
    """Dissimilarity and difference, d_s and d_diff, of two `gridded` pictures. The worst blocks count most."""
    blocks = np.empty((2, reference.size // BLOCK**2))
    _compare_blocks(processed, reference, blocks)
    blocks[0] = 1 - blocks[0]
    blocks.sort()
    # By rank: the text's strict inequalities select nothing where all blocks are alike.
    tail = round(_TAIL * blocks.shape[1])
    middle = blocks[:, tail : blocks.shape[1] - tail].mean(axis=1)
    dissimilarity, difference = middle + _TAIL_WEIGHT * (blocks[:, -max(tail, 1) :].mean(axis=1) - middle)
    return max(0.0, float(dissimilarity)), float(difference)


def _halved(plane: Level) -> Level:
    """An odd last row or column is left out."""
    return halved(plane[: plane.shape[0] // 2 * 2, : plane.shape[1] // 2 * 2])


def _edges(r1: Level) -> tuple[float, float]:
    height, width = r1.shape
    products = np.ones((-(-height // _ROWS_IN_A_PRODUCT), 3, width))
    _multiply_steps(r1, np.float32(chosen.ROUNDING_LEVELS), products)
    even_rows, odd_rows, columns = np.log(products).sum(axis=0)
    down = even_rows.sum() / (height // 2), odd_rows.sum() / ((height - 1) // 2)
    across = columns[:-1:2].mean(), columns[1:-1:2].mean()
    return float(max(down) + max(across)) / 2, float(min(down) + min(across)) / 2


@kernel
def _multiply_steps(r1: Level, rounding: np.float32, out: NDArray[np.float64]) -> None:
    """A sum of logarithms is the logarithm of a product, which takes far fewer of them.

    `out` has, for each band of rows and each column: the steps down from even rows, from odd rows, and to the right.
    """
    one = np.float32(1)
    for y in range(r1.shape[0]):
        line, right, across = r1[y], r1[y, 1:], out[y // _ROWS_IN_A_PRODUCT, 2]
        for x in range(len(right)):
            across[x] *= max(one, one + abs(right[x] - line[x]) - rounding)
        below, down = r1[min(y + 1, r1.shape[0] - 1)], out[y // _ROWS_IN_A_PRODUCT, y % 2]
        for x in range(len(line)):
            down[x] *= max(one, one + abs(below[x] - line[x]) - rounding)


@kernel
def _search(processed: Level, reference: Level, reach: int, row_step: int) -> NDArray[np.float64]:
    """The RMS difference at each shift, by rows down and columns right, from `-reach` to `reach`."""
    side, width = 2 * reach + 1, reference.shape[1] - 2 * reach
    rows = range(reach, reference.shape[0] - reach, row_step)
    out = np.empty((side, side))
    for down in range(side):
        # Sums down each column vectorise without reordering, so every processor gives the same result.
        sums = np.zeros((side, width), np.float32)
        for y in rows:
            line = reference[y, reach:]
            for right in range(side):
                shifted, squares = processed[y + down - reach, right:], sums[right]
                for x in range(width):
                    squares[x] += (shifted[x] - line[x]) * (shifted[x] - line[x])
        for right in range(side):
            total = 0.0
            for x in range(width):
                total += sums[right, x]
            out[down, right] = np.sqrt(total / (len(rows) * width))
    return out


@kernel
def _compare_blocks(processed: Level, reference: Level, out: NDArray[np.float64]) -> None:
    """Each block's S and D. With x and y less their means, D is the RMS of S x - y: the printed one lacks a term."""
    height, width = reference.shape
    at = 0
    for top in range(0, height, BLOCK):
        sums = np.zeros((5, width))
        for column in range(width):
            x = y = xx = xy = yy = 0.0
            for row in range(BLOCK):
                p, r = np.float64(processed[top + row, column]), np.float64(reference[top + row, column])
                x, y, xx, xy, yy = x + p, y + r, xx + p * p, xy + p * r, yy + r * r
            sums[0, column], sums[1, column], sums[2, column], sums[3, column], sums[4, column] = x, y, xx, xy, yy
        for left in range(0, width, BLOCK):
            x = y = xx = xy = yy = 0.0
            for column in range(left, left + BLOCK):
                x, y = x + sums[0, column], y + sums[1, column]
                xx, xy, yy = xx + sums[2, column], xy + sums[3, column], yy + sums[4, column]
            count = BLOCK * BLOCK
            xx, xy, yy = (xx - x * x / count) / count, (xy - x * y / count) / count, (yy - y * y / count) / count
            similarity = (xy + _STABILISER) / (yy + _STABILISER)
            out[0, at] = similarity
            out[1, at] = np.sqrt(max(0.0, similarity * similarity * xx - 2 * similarity * xy + yy))
            at += 1
