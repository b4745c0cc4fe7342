"""PSNR as vqstream reports it everywhere: on the 8-bit scale, and capped."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

PEAK = 255
MAX_PSNR = 100
_NO_ERROR = 1e-12


def psnr(mse: ArrayLike) -> NDArray[np.float64]:
    decibels: NDArray[np.float64] = np.minimum(10 * np.log10(PEAK**2 / np.maximum(mse, _NO_ERROR)), MAX_PSNR)
    return decibels
