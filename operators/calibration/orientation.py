"""The eight ways in which a picture can be turned by right angles and mirrored."""

from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CORNERS = np.arange(4).reshape(2, 2)
_IN_WORDS = (
    "upright",
    "mirrored about its diagonal",
    "mirrored left to right",
    "rotated 90 degrees clockwise",
    "flipped top to bottom",
    "rotated 90 degrees anticlockwise",
    "rotated 180 degrees",
    "mirrored about its other diagonal",
)


class Orientation(IntFlag):
    """The steps are taken in this order."""

    UPRIGHT = 0
    TRANSPOSED = 1
    MIRRORED = 2
    FLIPPED = 4

    def __str__(self) -> str:
        return _IN_WORDS[self]

    def apply(self, samples: NDArray[Any]) -> NDArray[Any]:
        samples = samples.T if self & self.TRANSPOSED else samples
        return samples[:: -1 if self & self.FLIPPED else 1, :: -1 if self & self.MIRRORED else 1]

    def then(self, other: "Orientation") -> "Orientation":
        if not other:
            return self
        corners = other.apply(self.apply(_CORNERS))
        return next(each for each in ORIENTATIONS if np.array_equal(each.apply(_CORNERS), corners))

    def to(self, other: "Orientation") -> "Orientation":
        """What turns a picture that lies this way into one that lies the other."""
        return next(each for each in ORIENTATIONS if self.then(each) == other)


ORIENTATIONS = tuple(map(Orientation, range(8)))
