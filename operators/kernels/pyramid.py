"""An image pyramid: each level is the 2x2 means of the one before. An odd last row or column counts twice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture

from .jit import flatten, kernel
from .picture_cache import cached_per_picture
from .simd import converted, grouped, load, prefetch, store, widened

Level = NDArray[np.float32]

_STEP = 16


def pyramid(plane: NDArray[Any], scales: int, second: Level | None = None) -> Iterator[NDArray[Any]]:
    """The plane itself, and then its levels, of which the `second` may be known."""
    for scale in range(scales):
        yield plane
        if scale + 1 < scales:
            plane = halved(plane) if scale or second is None else second


@cached_per_picture
def halved_luma(picture: Picture) -> Level:
    return halved(picture.luma)


def halved(plane: NDArray[Any]) -> Level:
    height, width = plane.shape
    means = np.empty(((height + 1) // 2, (width + 1) // 2), np.float32)
    _halve(*flatten(plane), height, width, means)
    return means


@kernel
def _halve(samples: NDArray[Any], stride: int, height: int, width: int, out: Level) -> None:
    whole = width - width % _STEP
    for y in range(len(out)):
        upper, lower, means = 2 * y * stride, min(2 * y + 1, height - 1) * stride, out[y]
        for x in range(0, whole, _STEP):
            prefetch(samples, upper + 2 * stride + 2 * x)
            columns = widened(load(samples, upper + x, _STEP)) + load(samples, lower + x, _STEP)
            store(means, x // 2, converted(grouped(columns, 2), np.float32) * 0.25)
        for x in range(whole, width, 2):
            beside = min(x + 1, width - 1)
            left = np.float32(samples[upper + x]) + np.float32(samples[lower + x])
            right = np.float32(samples[upper + beside]) + np.float32(samples[lower + beside])
            means[x // 2] = (left + right) * np.float32(0.25)
