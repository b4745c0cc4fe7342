"""Sums of the squared, absolute and signed differences of two planes of one type and shape."""

import numpy as np

from vqstream.schemas.picture import Plane

from .jit import flatten, kernel
from .simd import converted, distance, grouped, load, prefetch, total, widened, zeros

_STEP, _HALF = 32, 16
_AHEAD = 512
"""Samples."""


def sum_of_squares(first: Plane, second: Plane) -> int:
    """Memory bandwidth is the limit, and is higher with the upper and lower halves read in step."""
    planes, (height, width) = (*flatten(first), *flatten(second)), first.shape
    half, whole = height // 2, width - width % _STEP
    most = _square_small(*planes, half, whole)
    if most < 0:
        return _square_rest(*planes, height, width, 0, 0)
    return most if (2 * half, whole) == first.shape else most + _square_rest(*planes, height, width, 2 * half, whole)


def sum_of_distances(first: Plane, second: Plane) -> int:
    return _add_distances(*flatten(first), *flatten(second), *first.shape)


def sum_of_differences(first: Plane, second: Plane) -> int:
    return _add_samples(*flatten(first), *first.shape) - _add_samples(*flatten(second), *second.shape)


@kernel
def _square_small(first: Plane, first_stride: int, second: Plane, second_stride: int, half: int, width: int) -> int:
    """-1 if a difference passes 10 bits. Up to there, adding pairs of squares is one instruction, and safe."""
    result = 0
    for upper in range(half):
        sums, excess = zeros(np.int32, _HALF), zeros(np.uint16, _STEP)
        for x in range(0, width, _STEP):
            for y in (upper, upper + half):
                a, b = y * first_stride + x, y * second_stride + x
                prefetch(first, a + _AHEAD)
                prefetch(second, b + _AHEAD)
                errors = converted(distance(load(first, a, _STEP), load(second, b, _STEP)), np.uint16)
                excess += errors >> 10
                signed = converted(errors, np.int16)
                sums += grouped(converted(signed, np.int32) * signed, 2)
        if total(widened(excess)):
            return -1
        result += total(converted(sums, np.int64))
    return result


@kernel
def _square_rest(
    first: Plane, first_stride: int, second: Plane, second_stride: int, height: int, width: int, rows: int, columns: int
) -> int:
    """The sum outside the first `rows` and `columns`."""
    result = 0
    for y in range(height):
        a, b = first[y * first_stride :], second[y * second_stride :]
        for x in range(columns if y < rows else 0, width):
            result += (int(np.int64(a[np.uint64(x)])) - int(np.int64(b[np.uint64(x)]))) ** 2
    return result


@kernel
def _add_distances(first: Plane, first_stride: int, second: Plane, second_stride: int, height: int, width: int) -> int:
    result, whole = 0, width - width % _STEP
    for y in range(height):
        a, b, sums = y * first_stride, y * second_stride, zeros(np.int32, _STEP)
        for x in range(0, whole, _STEP):
            prefetch(first, a + x + first_stride)
            prefetch(second, b + x + second_stride)
            sums += distance(load(first, a + x, _STEP), load(second, b + x, _STEP))
        result += total(sums)
        for x in range(whole, width):
            result += abs(int(np.int64(first[a + x])) - int(np.int64(second[b + x])))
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
