"""A second Viterbi search, in a band around the first one's path, and whether each of its pairs is certain.

A forward and a backward pass give the cheapest path through every pair in the band. A pair's margin is how much more
the cheapest path costs that gives its frame another picture.
"""

from typing import Any

import numpy as np

from vqstream.operators.kernels.jit import brief_kernel

from .band_costs import (
    BAND,
    REACH,
    Pictures,
    first_place,
    measure_coding,
    move_costs,
    picture_costs,
)
from .cells import Reals, Signatures, distance
from .certainty import SAME_PICTURE, certain_pairs
from .path import Expectation, Path
from .viterbi import HOLDS, SHOWS, UNRELATED, Flags, Indices


def refine(
    reference: Signatures,
    processed: Signatures,
    blind: tuple[Flags, Flags],
    expected: Expectation,
    path: Path,
    *,
    anchored: bool,
) -> Flags:
    """Corrects `path` in place, and returns whether each frame's place is certain.

    `anchored` says whether the pair before these frames was certain. If not, rivals need not start from it.
    """
    doing, ratio, steps, proposals = expected
    start = -1 if doing is None else doing
    # Numba takes microseconds to recognise a named tuple, so they cross as plain ones.
    sides = tuple(Pictures.of(reference, blind[0])), tuple(Pictures.of(processed, blind[1]))
    verdicts: Flags = path.alike & _refine(*sides, path.kinds, path.places, start, ratio, steps, proposals, anchored)
    return verdicts


@brief_kernel
def _refine(
    reference_fields: tuple[Any, ...],
    processed_fields: tuple[Any, ...],
    kinds: Indices,
    places: Indices,
    start: int,
    ratio: float,
    steps: Indices,
    proposals: Indices,
    anchored: bool,
) -> Flags:
    reference, processed = Pictures(*reference_fields), Pictures(*processed_fields)
    coding = measure_coding(reference, processed, kinds, places)
    pictures = picture_costs(reference, processed, kinds, places, coding)
    moves, holds = move_costs(reference, processed, kinds, places, start, ratio, steps, proposals, coding)
    margins = _search(reference.cells, pictures, moves, holds, start, anchored, kinds, places)
    verdicts: Flags = certain_pairs(reference, processed, places, margins, coding, start >= 0)
    return verdicts


@brief_kernel
def _search(
    reference: Signatures,
    pictures: Reals,
    moves: Reals,
    holds: Reals,
    start: int,
    anchored: bool,
    kinds: Indices,
    places: Indices,
) -> Reals:
    """Rewrites the last two, and returns the margins.

    A state is a place in the band, and whether the frame holds it. Index 0 is the frame before these.
    """
    rows = len(kinds)
    firsts = np.empty(rows + 1, np.int64)
    for row in range(rows + 1):
        firsts[row] = first_place(places, row - 1)
    to_end, from_start = np.full((2, rows + 1, BAND, 2), np.inf)
    to_end[rows] = 0.0
    for row in range(rows - 1, -1, -1):
        for source in range(BAND):
            for at in range(BAND):
                held = int(firsts[row] + source == firsts[row + 1] + at)
                cost = moves[row, source, at] + pictures[row, at] + to_end[row + 1, at, held]
                to_end[row, source, 0] = min(to_end[row, source, 0], cost + held * holds[row])
                to_end[row, source, 1] = min(to_end[row, source, 1], cost)

    holding = int(start == HOLDS)
    from_start[0, REACH, holding] = 0.0
    for row in range(rows):
        for source in range(BAND):
            shown, kept = from_start[row, source, 0], from_start[row, source, 1]
            for at in range(BAND):
                held = int(firsts[row] + source == firsts[row + 1] + at)
                cost = min(shown + held * holds[row], kept) + moves[row, source, at] + pictures[row, at]
                from_start[row + 1, at, held] = min(from_start[row + 1, at, held], cost)
        if row == 0 and start >= 0 and not anchored:
            for at in range(BAND):
                from_start[1, at, 0] = from_start[1, at, 1] = pictures[0, at]

    margins, source = np.full(rows, np.inf), REACH
    for row in range(rows):
        least, best = np.inf, REACH
        for at in range(BAND):
            held = int(firsts[row] + source == firsts[row + 1] + at)
            cost = moves[row, source, at] + pictures[row, at] + to_end[row + 1, at, held]
            cost += held * (1 - holding) * holds[row]
            if cost < least:
                least, best = cost, at
        place = firsts[row + 1] + best
        source, holding = best, int(place == firsts[row] + source)
        places[row] = place
        if kinds[row] != UNRELATED:
            kinds[row] = HOLDS if holding else SHOWS
        ahead, behind = to_end[row + 1], from_start[row + 1]
        own = min(ahead[best, 0] + behind[best, 0], ahead[best, 1] + behind[best, 1])
        for at in range(BAND):
            margin = min(ahead[at, 0] + behind[at, 0], ahead[at, 1] + behind[at, 1]) - own
            if margin < margins[row] and distance(reference, place, reference, place + at - best) > SAME_PICTURE:
                margins[row] = margin
    return margins
