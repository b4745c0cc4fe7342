"""Sums over the differences of two planes of one type and shape."""

import numpy as np

from vqstream.schemas.picture import Plane

from .jit import flatten, kernel
from .simd import converted, distance, grouped, load, prefetch, total, widened, zeros

_STEP, _HALF = 32, 16
_AHEAD = 512
"""Samples."""


def sum_of_squares(ours: Plane, theirs: Plane) -> int:
    """Memory sets the pace, and is quicker where both halves of the planes are read at once."""
    planes, (height, width) = (*flatten(ours), *flatten(theirs)), ours.shape
    half, whole = height // 2, width - width % _STEP
    most = _square_small(*planes, half, whole)
    if most < 0:
        return _square_rest(*planes, height, width, 0, 0)
    return most if (2 * half, whole) == ours.shape else most + _square_rest(*planes, height, width, 2 * half, whole)


def sum_of_distances(ours: Plane, theirs: Plane) -> int:
    return _add_distances(*flatten(ours), *flatten(theirs), *ours.shape)


def sum_of_differences(ours: Plane, theirs: Plane) -> int:
    return _add_samples(*flatten(ours), *ours.shape) - _add_samples(*flatten(theirs), *theirs.shape)


@kernel
def _square_small(ours: Plane, our_stride: int, theirs: Plane, their_stride: int, half: int, width: int) -> int:
    """-1 if a difference passes 10 bits. Up to there, adding pairs of squares is one instruction, and safe."""
    result = 0
    for upper in range(half):
        sums, excess = zeros(np.int32, _HALF), zeros(np.uint16, _STEP)
        for x in range(0, width, _STEP):
            for y in (upper, upper + half):
                a, b = y * our_stride + x, y * their_stride + x
                prefetch(ours, a + _AHEAD)
                prefetch(theirs, b + _AHEAD)
                errors = converted(distance(load(ours, a, _STEP), load(theirs, b, _STEP)), np.uint16)
                excess += errors >> 10
                signed = converted(errors, np.int16)
                sums += grouped(converted(signed, np.int32) * signed, 2)
        if total(widened(excess)):
            return -1
        result += total(converted(sums, np.int64))
    return result


@kernel
def _square_rest(
    ours: Plane, our_stride: int, theirs: Plane, their_stride: int, height: int, width: int, rows: int, columns: int
) -> int:
    """What lies below so many rows, or beyond so many columns."""
    result = 0
    for y in range(height):
        a, b = ours[y * our_stride :], theirs[y * their_stride :]
        for x in range(columns if y < rows else 0, width):
            result += (int(np.int64(a[np.uint64(x)])) - int(np.int64(b[np.uint64(x)]))) ** 2
    return result


@kernel
def _add_distances(ours: Plane, our_stride: int, theirs: Plane, their_stride: int, height: int, width: int) -> int:
    result, whole = 0, width - width % _STEP
    for y in range(height):
        a, b, sums = y * our_stride, y * their_stride, zeros(np.int32, _STEP)
        for x in range(0, whole, _STEP):
            prefetch(ours, a + x + our_stride)
            prefetch(theirs, b + x + their_stride)
            sums += distance(load(ours, a + x, _STEP), load(theirs, b + x, _STEP))
        result += total(sums)
        for x in range(whole, width):
            result += abs(int(np.int64(ours[a + x])) - int(np.int64(theirs[b + x])))
    return result


@kernel
def _add_samples(samples: Plane, stride: int, height: int, width: int) -> int:
    result, whole = 0, width - width % _STEP
    for y in range(height):
        sums = zeros(np.int32, _STEP)
        for x in range(0, whole, _STEP):
            prefetch(samples, (y + 1) * stride + x)
            sums += load(samples, y * stride + x, _STEP)
        result += total(sums)
        for x in range(whole, width):
            result += int(np.int64(samples[y * stride + x]))
    return result
