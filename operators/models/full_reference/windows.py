"""SSIM's terms, averaged over every window that lies wholly inside a pair of planes.

With s = x + y and d = x - y, four blurred maps do the work of the usual five:

    contrast and structure = 1 - 2 var d / (var s + var d + 2 C2)
    luminance              = 1 - 2 (mean d)² / ((mean s)² + (mean d)² + 2 C1)

Rounding then errs in proportion to the damage, so single precision is enough, and equal planes give exactly 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import flatten, inlined, kernel
from ..similarity import C1, C2, GAUSSIAN, SIDE

Floats = NDArray[np.float32]

_STRIP = 192
"""Columns worked at a time, so that eleven rows of the four maps stay in the first-level cache."""
_MARGIN = SIDE - 1
_TAPS = tuple(GAUSSIAN.astype(np.float32))
_CENTRE = np.float32(256)  # taken off s, to keep its square small
_TWICE_C1, _TWICE_C2 = np.float32(2 * C1), np.float32(2 * C2)


def mean_term(reference: NDArray[Any], processed: NDArray[Any], bit_depth: int, *, luminance: bool) -> float:
    """Of contrast and structure, or with `luminance` of the whole index. The planes have one type and shape."""
    height, width = reference.shape
    losses = np.zeros(width - _MARGIN)
    unit = np.float32(2.0 ** (8 - bit_depth))
    _scan(*flatten(reference), *flatten(processed), height, unit, luminance, _aligned(SIDE + 1, 4 * _STRIP), losses)
    return float(1 - losses.mean() / (height - _MARGIN))


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line: a vector that straddles two takes twice as long to load."""
    memory = np.zeros(rows * columns + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][: rows * columns].reshape(rows, columns)


@kernel
def _scan(
    reference: NDArray[Any],
    reference_stride: int,
    processed: NDArray[Any],
    processed_stride: int,
    height: int,
    unit: np.float32,
    luminance: bool,
    rows: Floats,
    losses: NDArray[np.float64],
) -> None:
    """Add up 1 - term down each column of windows. Each of `rows` holds a strip of the four maps, end to end."""
    for left in range(0, len(losses), _STRIP - _MARGIN):
        strip = losses[left : left + _STRIP - _MARGIN]
        for y in range(height):
            ours, theirs = reference[y * reference_stride + left :], processed[y * processed_stride + left :]
            maps = rows[y % SIDE]
            for x in range(len(strip) + _MARGIN):
                a, b = np.float32(ours[x]) * unit, np.float32(theirs[x]) * unit
                s, d = a + b - _CENTRE, a - b
                maps[x], maps[_STRIP + x], maps[2 * _STRIP + x], maps[3 * _STRIP + x] = s, d, s * s, d * d
            if y >= _MARGIN:
                _add_row(rows, y - _MARGIN, luminance, strip)


@kernel
def _add_row(rows: Floats, top: int, luminance: bool, losses: NDArray[np.float64]) -> None:
    """The first eleven of `rows` are a ring, which starts at `top`. The last is room to work in."""
    down = rows[SIDE]
    for x in range(4 * _STRIP):
        total = _TAPS[5] * rows[(top + 5) % SIDE, x]
        for tap in range(5):
            total += _TAPS[tap] * (rows[(top + tap) % SIDE, x] + rows[(top + _MARGIN - tap) % SIDE, x])
        down[x] = total
    for x in range(len(losses)):
        s, d = _across(down, x), _across(down, _STRIP + x)
        variance_s = _across(down, 2 * _STRIP + x) - s * s
        variance_d = _across(down, 3 * _STRIP + x) - d * d
        loss = (variance_d + variance_d) / (variance_s + variance_d + _TWICE_C2)
        if luminance:
            s += _CENTRE
            dimming = (d * d + d * d) / (s * s + d * d + _TWICE_C1)
            loss += dimming - dimming * loss
        losses[x] += loss


@inlined
def _across(row: Floats, left: int) -> np.float32:
    total: np.float32 = _TAPS[5] * row[left + 5]
    for tap in range(5):
        total += _TAPS[tap] * (row[left + tap] + row[left + _MARGIN - tap])
    return total
