"""Where a held picture begins and ends. An encoder blurs both, so the searches can be out by a frame or two."""

import numpy as np

from vqstream.operators.incidents.faults import is_held
from vqstream.operators.kernels import signature

from .search import Search
from .viterbi import HOLDS, SHOWS, UNRELATED

_BLENDED = 3
"""Frames at the end of a freeze that an encoder may predict from the picture after it."""


def stands_still(search: Search, row: int) -> bool:
    before, frame = search.processed[row : row + 2] / signature.STEPS_PER_LEVEL
    held = search.reference[search.path.places[row]] / signature.STEPS_PER_LEVEL
    return is_held(float(np.mean((frame - before) ** 2)), float(np.mean((before - held) ** 2)))


def prefer_closest(search: Search, between: int) -> None:
    """Of the frames that show or hold one picture, match the one that is clearly most like it.

    The others are pictures that the reference lacks: the `between` that a faster rate has, or some that it lost.
    """
    kinds, places, _ = search.path
    for row in np.flatnonzero((kinds[:-1] == SHOWS) & (kinds[1:] == HOLDS)):
        end = row + 1
        while end < len(kinds) and kinds[end] == HOLDS:
            end += 1
        errors = np.mean((search.processed[row + 1 : end + 1] - search.reference[places[row]]) ** 2.0, axis=1)
        closest = int(np.argmin(errors))
        # An encoder refines a picture that is held, which must not move the match.
        entering = kinds[row - 1] == UNRELATED if row else search.expected.start == UNRELATED
        if errors[closest] < errors[0] / (2 if closest <= between or entering else 16):
            kinds[row], kinds[row + closest] = HOLDS, SHOWS


def extend_freezes(search: Search, certain: list[bool], waiting: int) -> list[int]:
    """Holds a freeze's last frames too, where they seem to move on just before a skip back to the old offset.

    `waiting` frames have come since the last match. Returns the rows that it changed.
    """
    kinds, places, _ = search.path
    if search.expected.ratio != 1 or (HOLDS not in kinds and search.expected.start != HOLDS):
        return []
    shown = np.flatnonzero(kinds == SHOWS)
    rows, pictures = np.append(-1 - waiting, shown), np.append(0, places[shown])
    offsets, changed = (pictures - rows).tolist(), list[int]()
    for at in np.flatnonzero((np.diff(rows) > _BLENDED + 1) & (np.diff(pictures) <= _BLENDED)).tolist():
        first, after = int(rows[at + 1]), offsets[at + 2 : at + 2 + _BLENDED]
        if (kinds[first - 1] if first else search.expected.start) == HOLDS and offsets[at] in after:
            end = int(rows[at + 2 + after.index(offsets[at])])
            if end - first <= _BLENDED and not any(certain[first:end]):
                kinds[first:end], places[first:end] = HOLDS, pictures[at]
                changed += range(first, end)
    return changed
