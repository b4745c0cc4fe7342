"""SSIM's terms, averaged over every window that lies wholly inside a pair of planes.

With s = x + y and d = x - y, four blurred maps do the work of the usual five:

    contrast and structure = 1 - 2 var d / (var s + var d + 2 C2)
    luminance              = 1 - 2 (mean d)² / ((mean s)² + (mean d)² + 2 C1)

Rounding then errs in proportion to the damage, so single precision is enough, and equal planes give exactly 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import flatten, inlined, kernel
from ...kernels.simd import Vector, converted, load, prefetch, store
from ..similarity import C1, C2, GAUSSIAN, SIDE

Floats = NDArray[np.float32]

_LANES = 16
_STRIP = 128
"""Columns of windows worked at a time, so that eleven rows of the four maps stay in the first-level cache."""
_MAP, _ROW = _STRIP + _LANES, 4 * (_STRIP + _LANES)
_AHEAD = 4
"""Rows."""
_MARGIN = SIDE - 1
_TAPS = tuple(GAUSSIAN.astype(np.float32))
_CENTRE = np.float32(256)  # taken off s, to keep its square small
_TWICE_C1, _TWICE_C2 = np.float32(2 * C1), np.float32(2 * C2)


def mean_term(reference: NDArray[Any], processed: NDArray[Any], bit_depth: int, *, luminance: bool) -> float:
    """Of contrast and structure, or with `luminance` of the whole index. The planes have one type and shape."""
    height, width = reference.shape
    losses, unit = np.zeros(width + _LANES), np.float32(2.0 ** (8 - bit_depth))
    rows = _aligned((SIDE + 1) * _ROW)
    _scan(*flatten(reference), *flatten(processed), height, width, unit, luminance, rows, losses)
    return float(1 - losses[: width - _MARGIN].mean() / (height - _MARGIN))


def _aligned(length: int) -> Floats:
    """Zeros that start on a cache line: a vector that straddles two takes twice as long to load."""
    memory = np.zeros(length + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:length]


@kernel
def _scan(
    reference: NDArray[Any],
    reference_stride: int,
    processed: NDArray[Any],
    processed_stride: int,
    height: int,
    width: int,
    unit: np.float32,
    luminance: bool,
    rows: Floats,
    losses: NDArray[np.float64],
) -> None:
    """Add up 1 - term down each column of windows. Each of `rows` holds a strip of the four maps, end to end."""
    for left in range(0, width - _MARGIN, _STRIP):
        columns = min(_MAP, width - left)
        for y in range(height):
            a, b, row = y * reference_stride + left, y * processed_stride + left, y % SIDE * _ROW
            for step in range(0, columns, 8):
                x = min(step, columns - 8)  # the last may overlap
                prefetch(reference, a + x + _AHEAD * reference_stride)
                prefetch(processed, b + x + _AHEAD * processed_stride)
                first, second = converted(load(reference, a + x, 8), np.float32), load(processed, b + x, 8)
                s, d = (first + second) * unit - _CENTRE, (first - second) * unit
                for place, values in enumerate((s, d, s * s, d * d)):
                    store(rows, row + place * _MAP + x, values)
            if y >= _MARGIN:
                _add_row(rows, y - _MARGIN, luminance, losses, left, min(_STRIP, width - _MARGIN - left))


@kernel
def _add_row(rows: Floats, top: int, luminance: bool, losses: NDArray[np.float64], left: int, count: int) -> None:
    """The first eleven of `rows` are a ring, which starts at `top`. The last is room to work in."""
    down = SIDE * _ROW
    for x in range(0, _ROW, _LANES):
        blurred = load(rows, (top + 5) % SIDE * _ROW + x, _LANES) * _TAPS[5]
        for tap in range(5):
            above, below = (top + tap) % SIDE * _ROW, (top + _MARGIN - tap) % SIDE * _ROW
            blurred += (load(rows, above + x, _LANES) + load(rows, below + x, _LANES)) * _TAPS[tap]
        store(rows, down + x, blurred)
    for x in range(0, count, _LANES):
        s, d = _across(rows, down + x), _across(rows, down + _MAP + x)
        variance_s = _across(rows, down + 2 * _MAP + x) - s * s
        variance_d = _across(rows, down + 3 * _MAP + x) - d * d
        loss = (variance_d + variance_d) / (variance_s + variance_d + _TWICE_C2)
        if luminance:
            s += _CENTRE
            dimming = (d * d + d * d) / (s * s + d * d + _TWICE_C1)
            loss += dimming - dimming * loss
        store(losses, left + x, load(losses, left + x, _LANES) + loss)


@inlined
def _across(row: Floats, left: int) -> Vector:
    blurred = load(row, left + 5, _LANES) * _TAPS[5]
    for tap in range(5):
        blurred += (load(row, left + tap, _LANES) + load(row, left + _MARGIN - tap, _LANES)) * _TAPS[tap]
    return blurred
