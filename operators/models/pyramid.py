"""A picture at ever smaller scales, each the 2x2 means of the one before."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import flatten, kernel


def pyramid(plane: NDArray[Any], scales: int) -> Iterator[NDArray[Any]]:
    """The plane itself, and then planes of float32. An odd last row or column is taken twice."""
    yield plane
    for _ in range(scales - 1):
        height, width = plane.shape
        halved = np.empty(((height + 1) // 2, (width + 1) // 2), np.float32)
        _halve(*flatten(plane), height, width, halved)
        yield (plane := halved)


@kernel
def _halve(samples: NDArray[Any], stride: int, height: int, width: int, out: NDArray[np.float32]) -> None:
    for y in range(len(out)):
        upper, lower, means = samples[2 * y * stride :], samples[min(2 * y + 1, height - 1) * stride :], out[y]
        for x in range(width // 2):
            left = np.float32(upper[2 * x]) + np.float32(lower[2 * x])
            right = np.float32(upper[2 * x + 1]) + np.float32(lower[2 * x + 1])
            means[x] = (left + right) * np.float32(0.25)
        if width % 2:
            means[-1] = (np.float32(upper[width - 1]) + np.float32(lower[width - 1])) * np.float32(0.5)
