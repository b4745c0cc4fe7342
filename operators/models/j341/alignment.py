"""J.341's alignment in time: the pyramid's smallest level, R3, and the recursive search from anchor frames."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from math import exp
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import kernel
from . import chosen

R3 = NDArray[np.float64]
"""Less its mean."""

_R3_SHAPE = 96, 128
_FIRST_THRESHOLD, _LAST_THRESHOLD = 0.98, 0.1
_ANCHORS_PER_THRESHOLD = 10


class Fit(NamedTuple):
    """How well the best gain and offset turn a processed R3 into a reference one."""

    residual: float
    """The mean square that is left."""
    share: float
    """The same, as a part of the reference's variance. It is 1 for a flat picture, which anything fits."""

    @classmethod
    def of(cls, processed: R3, reference: R3) -> "Fit":
        xx, xy, yy = (float(np.mean(a * b)) for a, b in ((processed,) * 2, (processed, reference), (reference,) * 2))
        residual = max(0.0, yy - xy * xy / xx) if xx else yy
        return cls(residual, residual / yy if yy else 1.0)

    @property
    def similarity(self) -> float:
        return exp(-self.residual / chosen.SIMILARITY_LEVELS**2)

    def beats(self, other: "Fit") -> bool:
        """In both senses: by its residual alone, the darker frame of a fade would always win."""
        return all(own < chosen.BETTER_FIT * rival for own, rival in zip(self, other, strict=True))


class Match(NamedTuple):
    """Two frames that may show one picture, by their places in the window."""

    processed: int
    reference: int
    similarity: float


def smallest_level(r2: NDArray[np.float32]) -> R3:
    """Means of cells of whole pixels. A side that is shorter than R3's stays as it is."""
    rows, columns = (
        np.arange(cells + 1) * side // cells
        for side, cells in zip(r2.shape, map(min, _R3_SHAPE, r2.shape), strict=True)
    )
    level = np.empty((len(rows) - 1, len(columns) - 1))
    _cell_means(r2, rows, columns, level)
    return np.asarray(level - level.mean())


@kernel
def _cell_means(r2: NDArray[np.float32], rows: NDArray[np.int64], columns: NDArray[np.int64], out: R3) -> None:
    """`rows` and `columns` are the cells' edges."""
    sums = np.empty(r2.shape[1])
    for row in range(out.shape[0]):
        sums[:] = 0
        for y in range(rows[row], rows[row + 1]):
            for x in range(len(sums)):
                sums[x] += r2[y, x]
        for column in range(out.shape[1]):
            left, right = columns[column], columns[column + 1]
            out[row, column] = sums[left:right].sum() / ((rows[row + 1] - rows[row]) * (right - left))


def aligned(candidates: Sequence[Match]) -> Iterator[Match]:
    """At most one for each processed frame, and none that crosses another. Two may share a reference frame."""
    parts = [(candidates, _FIRST_THRESHOLD)]
    while parts:
        part, threshold = parts.pop()
        match, threshold = _anchored(part, threshold)
        if match:
            yield match
            before = [each for each in part if each.processed < match.processed and each.reference <= match.reference]
            after = [each for each in part if each.processed > match.processed and each.reference >= match.reference]
            parts += [(before, threshold), (after, threshold)]


def _anchored(part: Sequence[Match], threshold: float) -> tuple[Match | None, float]:
    """The first anchor's match that passes the threshold, and how far the threshold had to fall."""
    ranked = sorted(part, key=lambda each: each.similarity)
    if not ranked or ranked[-1].similarity < _LAST_THRESHOLD:
        return None, threshold
    by_reference, by_processed = {each.reference: each for each in ranked}, {each.processed: each for each in ranked}
    middle = (min(by_reference) + max(by_reference)) / 2
    anchors = cycle(sorted(by_reference, key=lambda anchor: (abs(anchor - middle), anchor)))
    while True:
        for _ in range(_ANCHORS_PER_THRESHOLD):
            match = by_processed[by_reference[next(anchors)].processed]
            if match.similarity >= threshold:
                return match, threshold
        threshold = max(_LAST_THRESHOLD, threshold * chosen.THRESHOLD_STEP)
