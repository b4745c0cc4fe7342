"""Detects swapped fields from the pictures themselves, whatever their flags say.

It looks at a sparse sample of groups of four lines. The thresholds are our choice, from real footage.
"""

from collections import Counter, deque
from enum import Enum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Plane

_Lines = NDArray[np.int32]
_T = TypeVar("_T")

FIELD_RATES_FROM = 45
"""Pictures a second."""

_MIN_VOTES, _MAX_VOTES, _MAJORITY = 6, 24, 0.8
_FLOOR = 0.5
"""8-bit levels for each sample. Smaller differences are noise."""


class Scan(Enum):
    PROGRESSIVE = "progressive"
    TOP_FIRST = "top"
    BOTTOM_FIRST = "bottom"

    @classmethod
    def of(cls, *, top_first: bool) -> "Scan":
        return cls.TOP_FIRST if top_first else cls.BOTTOM_FIRST


def sample_lines(luma: Plane, bit_depth: int, rows: int = 32, columns: int = 64) -> _Lines:
    """Four rows on the 8-bit scale, one for each line of the groups. The sample has about `rows` groups."""
    height, width = luma.shape
    groups = luma[: height - height % 4].reshape(height // 4, 4, width)
    sample = groups[:: max(1, len(groups) // rows), :, :: max(1, width // columns)].transpose(1, 0, 2)
    return sample.astype(np.int32, order="C").reshape(4, sample.size // 4) >> bit_depth - 8


class FieldSwapDetector:
    def __init__(self) -> None:
        self._recent: deque[_Lines] = deque(maxlen=5)
        self._scans: deque[Scan] = deque(maxlen=_MAX_VOTES)
        self._exchanged: deque[bool] = deque(maxlen=_MAX_VOTES)
        self._juddered: deque[bool] = deque(maxlen=_MAX_VOTES)

    def add(self, luma: Plane, bit_depth: int, flagged: Scan, *, field_rate: bool) -> str | None:
        """Returns a note while the fields are swapped.

        `field_rate` says that each frame may have been made from one field.
        """
        lines = sample_lines(luma, bit_depth)
        if self._recent and self._recent[-1].shape != lines.shape:
            self._recent.clear()
        floor = _FLOOR * lines.shape[1]
        self._recent.append(lines)

        self._vote_on_lines(lines, floor)
        if flagged is not Scan.PROGRESSIVE and len(self._recent) > 1:
            self._vote_on_scan(self._recent[-2], lines, floor)
        if field_rate and len(self._recent) == 5:
            self._vote_on_frame_order(floor)

        if _majority(self._exchanged):
            return "the fields are swapped: odd and even lines have changed places"
        if Scan.PROGRESSIVE not in (flagged, scan := _majority(self._scans)) and scan and scan is not flagged:
            return f"the fields are swapped: flagged {flagged.value} field first, but the motion is {scan.value} first"
        if _majority(self._juddered):
            return "the fields were swapped before deinterlacing: every other frame steps back in time"
        return None

    def _vote_on_lines(self, lines: _Lines, floor: float) -> None:
        """Lines 1 and 2 are neighbours, and lines 0 and 3 three apart. An exchange turns that round."""
        inner, outer = _distance(lines[1], lines[2]), _distance(lines[0], lines[3])
        if abs(inner - outer) > max(floor, inner / 10) / 2:
            self._exchanged.append(inner > outer)

    def _vote_on_scan(self, before: _Lines, now: _Lines, floor: float) -> None:
        """Two fields comb the more, the further apart in time they were shot.

        With the top field first, it is one period from the last bottom field, and the bottom three from the last top.
        """
        own, top_first, bottom_first = _combing(now, now), _combing(now, before), _combing(before, now)
        near, far = sorted((top_first, bottom_first))
        if near > 1.5 * own + floor:
            self._scans.append(Scan.PROGRESSIVE)
        elif far > 1.25 * near + floor and near < 1.25 * own:
            self._scans.append(Scan.TOP_FIRST if top_first < bottom_first else Scan.BOTTOM_FIRST)

    def _vote_on_frame_order(self, floor: float) -> None:
        """The same in time: of four frames in the order 1, 0, 3, 2, the outer two are nearer than the inner two."""
        a, b, c, d, e = self._recent
        inner, outer = max((_distance(b, c), _distance(a, d)), (_distance(c, d), _distance(b, e)))
        if inner > 2 * floor:
            self._juddered.append(outer < 0.93 * inner)


def _distance(a: _Lines, b: _Lines) -> int:
    return int(np.abs(a - b).sum())


def _combing(top: _Lines, bottom: _Lines) -> int:
    """Of one frame's top field woven with another's bottom field: how far lines lie outside both their neighbours."""
    above, middle, below = np.stack([top[0], bottom[1]]), np.stack([bottom[1], top[2]]), np.stack([top[2], bottom[3]])
    return (_distance(above, middle) + _distance(middle, below) - _distance(above, below)) // 2


def _majority(votes: deque[_T]) -> _T | None:
    if len(votes) < _MIN_VOTES:
        return None
    ((winner, count),) = Counter(votes).most_common(1)
    return winner if count >= _MAJORITY * len(votes) else None
