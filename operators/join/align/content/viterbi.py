"""The Viterbi search for the cheapest path, given what each pairing of pictures costs. path.py works those out."""

import numpy as np
from numpy.typing import NDArray

from vqstream.operators.kernels.jit import brief_kernel

from .cells import Reals, Signatures, distance

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

SHOWS, HOLDS, UNRELATED = 0, 1, 2

# Our choice, fitted together with the constants of path.py. Costs are in natural logarithms.
_UNCODED_SHARE = 0.06  # how much a change counts that the encoder left out, beside one that it added
_SKIP = 1.2
_HOLD, _HELD_FRAME = 3.0, 0.28
_LEAVE, _ENTER = 6.0, 1.2
_LEAD_IN = 1.5  # pictures of the same scene from before the reference's first
_CADENCE = 0.4  # a skip or a hold that a change of rate, or a gap in the timecode, makes likely
_OFF_PROPOSAL = 0.0015
_PER_PLACE = 1e-6  # of equal places, as in a loop, the nearest


@brief_kernel
def _unexplained(change: float, motion: float, shared: float) -> float:
    """Of the processed side's change, once the encoder may have followed the reference's motion only in part."""
    followed = min(max((shared + _UNCODED_SHARE * motion) / ((1 + _UNCODED_SHARE) * motion + 1e-9), 0.0), 1.0)
    return max(change - 2 * followed * shared + motion * (followed**2 + _UNCODED_SHARE * (1 - followed) ** 2), 0.0)


@brief_kernel
def cheapest(
    reference: Signatures,
    apart: Reals,
    fit: Reals,
    change: Reals,
    floor: Reals,
    flat: Flags,
    reference_blind: Flags,
    processed_blind: Flags,
    start: int,
    ratio: float,
    steps: Indices,
    proposals: Indices,
    kinds: Indices,
    places: Indices,
) -> None:
    """Costs count from that of an unrelated frame. A state is a kind and a place, numbered `3 * place + kind`."""
    rows, width = fit.shape
    shortest, longest = max(1, int(np.floor(ratio))), int(np.ceil(ratio))
    far = longest + 2  # steps this long or longer are tried only from the best place behind
    motions = np.zeros((far, width))
    for step in range(1, far):
        for place in range(step, width):
            motions[step, place] = distance(reference, place, reference, place - step)

    old, new = np.full(3 * width, np.inf), np.empty(3 * width)
    if start < 0:
        old[UNRELATED], old[HOLDS] = 0.0, _LEAD_IN
    else:
        old[start] = 0.0
    best = np.empty(width, np.int64)
    came_from = np.empty((rows, 3 * width), np.int32)
    for row in range(rows):
        before, now, sources = apart[row], apart[row + 1], came_from[row]
        blind = processed_blind[row] or processed_blind[row + 1]
        most_gained = np.log(floor[row] / (change[row] + floor[row]))
        leader = 0
        for place in range(width):
            shows, holds, unrelated = 3 * place + SHOWS, 3 * place + HOLDS, 3 * place + UNRELATED
            best[place] = shows if old[shows] <= old[holds] else holds
            if old[unrelated] < old[best[place]]:
                best[place] = unrelated
            if place >= far and old[best[place - far]] < old[best[leader]]:
                leader = place - far

            new[shows] = np.inf
            proposed = place == proposals[row]
            for step in range(1, min(far, place) + 1):
                source = place - step if step < far else leader
                entering = best[source] % 3 == UNRELATED or (start < 0 and source == 0)
                if entering:
                    cost = 0.0 if proposed else _ENTER
                elif shortest <= place - source <= longest or proposed:
                    cost = 0.0 if place - source == steps[row] else _CADENCE
                else:
                    cost = _SKIP
                if (flat[row] or fit[row, place] > 0) and cost > _CADENCE:
                    continue
                cost += old[best[source]] + fit[row, place] + _PER_PLACE * (place - source)
                cost += 0.0 if proposed else _OFF_PROPOSAL
                if cost + most_gained >= new[shows]:
                    continue
                if not (entering or blind or reference_blind[place] or reference_blind[source]):
                    motion = motions[step, place] if step < far else distance(reference, place, reference, source)
                    # The product of the two sides' changes, from the distances between the four pictures.
                    shared = (now[source] + before[place] - now[place] - before[source]) / 2
                    cost += np.log(
                        (_unexplained(change[row], motion, shared) + floor[row]) / (change[row] + floor[row])
                    )
                if cost < new[shows]:
                    new[shows], sources[shows] = cost, best[source]

            begun = old[shows] + (_HOLD if ratio >= 1 else _CADENCE * steps[row])
            sources[holds] = shows if begun <= old[holds] + _HELD_FRAME else holds
            new[holds] = min(begun, old[holds] + _HELD_FRAME) + fit[row, place]

            left = old[best[place]] + (0.0 if flat[row] else _LEAVE)
            sources[unrelated] = best[place] if left < old[unrelated] else unrelated
            new[unrelated] = min(left, old[unrelated])
        old, new = new, old

    state = int(np.argmin(old))
    for row in range(rows - 1, -1, -1):
        places[row], kinds[row] = divmod(state, 3)
        state = came_from[row, state]
