"""PSNR as vqstream reports it everywhere: on the 8-bit scale, and capped."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

PEAK = 255
MAX_PSNR = 100


def psnr(mse: ArrayLike) -> NDArray[np.float64]:
    with np.errstate(divide="ignore"):
        decibels: NDArray[np.float64] = np.minimum(10 * np.log10(PEAK**2 / np.asarray(mse, np.float64)), MAX_PSNR)
    return decibels
