"""The non-linear quantisers of model C's source features, with the code books of NTIA's program."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Quantiser(NamedTuple):
    codes: Floats
    """What each index stands for, in rising order."""
    thresholds: Floats

    @classmethod
    def midway(cls, *runs: Floats) -> "Quantiser":
        codes = np.concatenate(runs)
        return cls(codes, (codes[:-1] + codes[1:]) / 2)

    @property
    def bits(self) -> int:
        return len(self.thresholds).bit_length()

    def encode(self, values: ArrayLike) -> NDArray[np.intp]:
        """A value on a threshold takes the lower code."""
        return np.asarray(np.searchsorted(self.thresholds, np.asarray(values)))


def _powers(base: float, first: int, last: int) -> Floats:
    return base ** np.linspace(first, last, abs(last - first) + 1)


def _colour() -> Quantiser:
    positive = np.concatenate([0.136 + 0.0216 * np.arange(1, 40), _powers(1.0216, 0, 216)])
    quantiser = Quantiser.midway(-positive[-2::-1], np.zeros(1), positive)
    zero = len(positive) - 1
    quantiser.thresholds[zero - 1 : zero + 1] = -0.1468, 0.1468
    return quantiser


SI = Quantiser.midway(2.99 * _powers(1.00728, 0, 511))
HV = Quantiser.midway(
    np.linspace(0.0991, 0.99291**202, 82, endpoint=False), _powers(0.99291, 202, 1), _powers(1.00709, 0, 227)
)
LUMA = Quantiser.midway(np.arange(256.0))
COLOUR = _colour()
ATI = Quantiser.midway(np.arange(1024) * 220 / 1023)
