"""The steady cadence between unlike or variable rates: each frame shows the picture that was current a fixed time ago.

The searches weigh each repeat and skip by itself, so where little moves they misplace some, and two in a row look like
a fault. Energies are in squared 8-bit levels.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from vqstream.operators.incidents.faults import CODING_NOISE

from ...buffer.timeline import Frame
from .cells import Outline, Reals, Signatures
from .path import Path
from .search import Search
from .viterbi import HOLDS, SHOWS, UNRELATED, Indices

# Our choice: how much worse than the search's own a pair may fit, and all pairs together.
_PAIR_RATIO, _PAIR_FLOOR = 2, 0.05
_TOTAL_RATIO, _TOTAL_FLOOR = 1.15, 0.005
_REACH = 3  # places from the search's path, beyond a step
_ROUNDING_US = 10


class LastMatch(NamedTuple):
    """What a path must agree with, to go on from the round before."""

    shown_us: int
    """The time of the last processed frame, which showed or held that picture."""
    holds: int
    """How many more frames may hold it."""


class SteadyCadence:
    """Rows and places count as they do in `Path`. `proposals` are the places that the labels suggest."""

    def __init__(
        self,
        frames: tuple[Sequence[Frame], Sequence[Frame]],
        signatures: tuple[Signatures, Signatures],
        proposals: Indices,
        last: LastMatch | None,
    ) -> None:
        self._reference_us, self._processed_us = (np.array([frame.time_us for frame in side]) for side in frames)
        self._ratio = frames[0][0].timebase.rate / frames[1][0].timebase.rate
        self._signatures, self._proposals, self._last = signatures, proposals, last

    def beside(self, path: Path) -> Path | None:
        """The steady path for the same frames as the search's, if the pictures allow one."""
        unrelated = path.kinds == UNRELATED
        if unrelated.mean() > max(0, 1 - self._ratio) or not (self._last or path.places.any()):
            return None
        own, found = self._errors(path.places), []
        for places, goes_on in self._candidates(path):
            shows, errors = np.diff(places, prepend=0) > 0, self._errors(places)
            # Between a faster side's matches may lie pictures that the other lacks, and that fit neither neighbour.
            rows = shows if self._ratio < 1 and shows.any() else np.ones_like(shows)
            error = float(errors[rows].mean())
            each_fits = (errors <= _PAIR_RATIO * own + _PAIR_FLOOR)[rows].all()
            if each_fits and not unrelated[rows].any() and error <= _TOTAL_RATIO * own[rows].mean() + _TOTAL_FLOOR:
                found.append(((not goes_on, error), Path(np.where(shows, SHOWS, HOLDS), places, path.alike)))
        return min(found, key=lambda each: each[0])[1] if found else None

    def _candidates(self, path: Path) -> list[tuple[Indices, bool]]:
        """The paths at the delays of the search's pairs and the labels', and whether each goes on as it should."""
        (kinds, places, _), last = path, self._last
        reference_us, processed_us = self._reference_us, self._processed_us[: len(kinds)]
        pairs = np.stack([np.where(kinds == SHOWS, places, 0), self._proposals[: len(kinds)]])
        delays = (processed_us - reference_us.take(pairs - 1, mode="clip"))[(pairs > 0) & (pairs <= len(reference_us))]
        times = np.append(last.shown_us if last else processed_us[0], processed_us)
        paths = np.unique(np.searchsorted(reference_us, times - np.unique(delays)[:, None] + _ROUNDING_US), axis=0)
        before, paths = paths[:, 0], paths[:, 1:]
        goes_on = (before == 0) & ((paths == 0).sum(axis=1) <= last.holds) if last else before == 1
        near = (abs(paths - places) <= ceil(self._ratio) + _REACH).all(axis=1)
        chosen = near & (goes_on | (paths[:, 0] == places[0]))
        return list(zip(paths[chosen], goes_on[chosen].tolist(), strict=True))

    def _errors(self, places: Indices) -> Reals:
        reference, processed = self._signatures
        return Outline.of(processed[1 : len(places) + 1] - reference[places]).variances


def stays_between(search: Search, row: int, waiting: int) -> bool:
    """Whether a frame is a faster side's own picture from between two of the reference's, or is frozen on one.

    `waiting` frames have come since the last match.
    """
    if (ratio := search.expected.ratio) >= 1:
        return False
    place, picture = search.path.places[row], search.processed[row + 1]
    earlier, later = search.reference[place : place + 2][[0, -1]]
    differences = picture - search.processed[row], picture - earlier, picture - later, later - earlier
    change, *from_each, apart = Outline.of(np.stack(differences)).variances.tolist()
    if waiting < ceil(1 / ratio) - 1:
        return bool(max(from_each) <= _PAIR_RATIO * apart + CODING_NOISE)
    return bool(change <= CODING_NOISE)
