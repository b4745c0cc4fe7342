"""Four measures of scene change between two pictures (Popovych 2017, section 2.4.7), all in 8-bit levels.

They work on thumbnails, so noise and coding hardly count, and every raster gives the same numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ...kernels.jit import flatten, kernel

Thumbnail = NDArray[np.float32]

_ROWS, _COLUMNS = 64, 96
_REGIONS = 4
"""On each axis, for the histograms of blocks."""
_BLOCK, _REACH = 8, 4
"""Of the search for motion, in cells."""


class Change(NamedTuple):
    pixels: float
    histogram: float
    blocks: float
    motion: float


def thumbnail(picture: Picture) -> tuple[Thumbnail, float]:
    """The mean luma of each cell, and of the whole picture."""
    height, width = picture.luma.shape
    out = np.empty((_ROWS, _COLUMNS), np.float32)
    level = 1 << picture.bit_depth - 8
    mean = _average_cells(*flatten(picture.luma), height, width, out)
    return out / np.float32(level), mean / level


def change(now: Thumbnail, earlier: Thumbnail) -> Change:
    return Change(
        pixels=float(abs(now - earlier).mean()),
        histogram=_histogram_distance(now, earlier, 1),
        blocks=_histogram_distance(now, earlier, _REGIONS),
        motion=residue(now, earlier),
    )


def residue(now: Thumbnail, earlier: Thumbnail) -> float:
    """The mean absolute difference after motion compensation by block matching."""
    return _match_blocks(now, np.pad(earlier, _REACH, mode="edge"))


def _histogram_distance(now: Thumbnail, earlier: Thumbnail, regions: int) -> float:
    """The earth mover's distance. Counts in bins would take a flat picture's step across a bin's edge for a cut."""
    sorted_now, sorted_earlier = (
        np.sort(each.reshape(regions, _ROWS // regions, regions, -1).swapaxes(1, 2).reshape(regions**2, -1))
        for each in (now, earlier)
    )
    return float(abs(sorted_now - sorted_earlier).mean())


@kernel
def _average_cells(samples: Plane, stride: int, height: int, width: int, out: Thumbnail) -> float:
    """In a picture smaller than the thumbnail, cells share pixels."""
    rows, columns = out.shape
    total = 0
    for row in range(rows):
        top, bottom = row * height // rows, (row + 1) * height // rows
        lines = max(1, bottom - top)
        sums = np.zeros(width, np.uint32)
        for y in range(top, top + lines):
            line = samples[y * stride :]
            for x in range(width):
                sums[x] += line[x]
        for column in range(columns):
            left, right = column * width // columns, (column + 1) * width // columns
            cell, across = 0, max(1, right - left)
            for x in range(left, left + across):
                cell += sums[x]
            out[row, column] = cell / (lines * across)
            if bottom > top and right > left:
                total += cell
    return total / (height * width)


@kernel
def _match_blocks(now: Thumbnail, padded: Thumbnail) -> float:
    rows, columns = now.shape
    total = 0.0
    sums, best = np.empty(columns, np.float32), np.empty(columns // _BLOCK)
    for top in range(0, rows, _BLOCK):
        best[:] = np.inf
        for down in range(2 * _REACH + 1):
            for right in range(2 * _REACH + 1):
                sums[:] = 0
                for y in range(top, top + _BLOCK):
                    line, shifted = now[y], padded[y + down, right:]
                    for x in range(columns):
                        sums[x] += abs(line[x] - shifted[x])
                for block in range(len(best)):
                    cost = 0.0
                    for x in range(_BLOCK):
                        cost += sums[block * _BLOCK + x]
                    best[block] = min(best[block], cost)
        for cost in best:
            total += cost
    return total / now.size
