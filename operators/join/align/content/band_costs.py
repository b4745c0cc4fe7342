"""Costs for the second search, in a band around the first one's path.

The first search knows nothing of the link. Its path shows how much of the motion the encoder follows and how much
noise it adds, and these make sharper costs. Energies are in squared 8-bit levels, and costs in natural logarithms.
"""

from typing import NamedTuple

import numpy as np

from vqstream.operators.kernels.jit import brief_kernel, inlined

from .cells import Outline, Reals, Signatures, distance
from .path import FAINT_FLOOR, faint_frames
from .viterbi import SHOWS, UNRELATED, Flags, Indices

# All of these are our choice, fitted to edits of the tuning clips of benchmarks/alignment.py.
REACH = 4  # places to either side of the first path
BAND = 2 * REACH + 1
_PICTURE_FLOOR = 0.05
_PICTURE_WEIGHT, _PICTURE_PER_SHORTFALL, _PICTURE_PER_MASKING, _LEAST_PICTURE_WEIGHT = 1.2, 2.0, -2.0, 0.2
# In a fade the mean level tells pictures apart. It counts only so far, as a link may shift it.
_LEVEL_SHARE, _LEVEL_LIMIT = 0.3, 25
_CHANGE_FLOOR = 0.02
_LEVEL_CHANGE_SHARE = 0.1  # an encoder follows a fade in whole levels, so a change of the mean counts for little
_APPROACH_PER_SHORTFALL, _APPROACH_PER_MASKING = 1.7, 1.0  # leans forward, against an encoder that trails
_SKIP, _SKIP_PER_SHORTFALL, _LONGER_SKIP = 3.8, 2.0, 1.2
_HOLD, _HOLD_PER_SHORTFALL, _HELD_FRAME = 2.9, 2.8, 1.3  # a starved encoder holds pictures of its own accord
_CADENCE = 1.0
_ENTER, _LEAD_IN = 3.0, 2.5
_OFF_PATH, _OFF_PATH_BLIND = 0.01, 0.5  # where the pictures say nothing, the first path stands


class Pictures(NamedTuple):
    """One side's signatures, end to end."""

    cells: Signatures
    means: Reals
    variances: Reals
    blind: Flags
    faint: Flags

    @classmethod
    def of(cls, signatures: Signatures, blind: Flags) -> "Pictures":
        outline = Outline.of(signatures)
        return cls(signatures.ravel(), outline.means, outline.variances, blind, faint_frames(outline))


class CodingEffect(NamedTuple):
    """What the link typically does to the change from one picture to the next."""

    followed: float
    """The share of the reference's motion that comes through."""
    shortfall: float
    """The share that does not, once a change of contrast is allowed for."""
    noise: float
    """The energy of the change that it adds."""
    error: float
    """Between paired pictures."""
    masking: float
    """From 0 where the error of a picture is far below a frame's motion, to 1 where it is far above."""


@inlined
def apart(one: Pictures, row: int, other: Pictures, other_row: int) -> float:
    """The distance in which changes are measured."""
    level = one.means[row] - other.means[other_row]
    return float(distance(one.cells, row, other.cells, other_row) - (1 - _LEVEL_CHANGE_SHARE) * level**2)


@inlined
def first_place(places: Indices, row: int) -> int:
    """Of a row's band. Row -1 is the frame before those to be paired."""
    return int(places[row] if row >= 0 else 0) - REACH


@inlined
def _has_signatures(reference: Pictures, processed: Pictures, places: Indices, row: int) -> bool:
    """Whether a frame and all of its band have signatures."""
    first, seen = first_place(places, row), not processed.blind[row + 1]
    for place in range(max(first, 0), min(first + BAND, len(reference.blind))):
        seen = seen and not reference.blind[place]
    return seen


@brief_kernel
def measure_coding(reference: Pictures, processed: Pictures, kinds: Indices, places: Indices) -> CodingEffect:
    change, motion, shared, contrast, error = np.empty((5, len(kinds)))
    count = 0
    for row in range(1, len(kinds)):
        place, source = places[row], places[row - 1]
        blind = processed.blind[row] or processed.blind[row + 1] or reference.blind[place] or reference.blind[source]
        if kinds[row] == SHOWS and kinds[row - 1] != UNRELATED and not (blind or processed.faint[row]):
            change[count] = apart(processed, row + 1, processed, row)
            motion[count] = apart(reference, place, reference, source)
            crossed = apart(processed, row + 1, reference, source) + apart(processed, row, reference, place)
            error[count] = apart(processed, row + 1, reference, place)
            paired = error[count] + apart(processed, row, reference, source)
            shared[count] = (crossed - paired) / 2
            contrast[count] = (processed.variances[row + 1] + 1) / (reference.variances[place] + 1)
            count += 1
    if count < 3:
        return CodingEffect(1.0, 0.0, 0.0, np.inf, 0.0)
    change, motion, shared = change[:count], motion[:count], shared[:count]
    followed = min(max(np.median((shared + _CHANGE_FLOOR / 2) / (motion + _CHANGE_FLOOR / 2)), 0.05), 1.2)
    noise = max(np.median(change - 2 * followed * shared + followed**2 * motion), 0.0)
    shortfall = max(1 - followed / np.sqrt(np.median(contrast[:count])), 0.0)
    usual_error = np.median(error[:count])
    return CodingEffect(
        followed, shortfall, noise, usual_error, usual_error / (usual_error + 3 * np.median(motion) + _PICTURE_FLOOR)
    )


@brief_kernel
def picture_costs(
    reference: Pictures, processed: Pictures, kinds: Indices, places: Indices, coding: CodingEffect
) -> Reals:
    """Of each frame at each place in its band."""
    weight = _PICTURE_WEIGHT + _PICTURE_PER_SHORTFALL * coding.shortfall + _PICTURE_PER_MASKING * coding.masking
    weight = max(weight, _LEAST_PICTURE_WEIGHT)
    out = np.zeros((len(kinds), BAND))
    for row in range(len(kinds)):
        seen = _has_signatures(reference, processed, places, row)
        floor = FAINT_FLOOR if processed.faint[row + 1] else _PICTURE_FLOOR
        for at in range(BAND):
            place = first_place(places, row) + at
            if not 0 <= place < len(reference.means):
                out[row, at] = np.inf
            elif kinds[row] != UNRELATED:
                out[row, at] = 0.0 if at == REACH else _OFF_PATH if seen else _OFF_PATH_BLIND
                if seen:
                    level = processed.means[row + 1] - reference.means[place]
                    error = max(distance(processed.cells, row + 1, reference.cells, place) - level**2, 0.0)
                    error += _LEVEL_SHARE * min(level**2, _LEVEL_LIMIT)
                    out[row, at] += weight * np.log(error + floor)
    return out


@brief_kernel
def move_costs(
    reference: Pictures,
    processed: Pictures,
    kinds: Indices,
    places: Indices,
    start: int,
    ratio: float,
    steps: Indices,
    proposals: Indices,
    coding: CodingEffect,
) -> tuple[Reals, Reals]:
    """For each frame: of going from each place in the band before to each in its own, and of starting a hold."""
    followed, shortfall, noise, _, masking = coding
    approach_weight = _APPROACH_PER_SHORTFALL * shortfall + _APPROACH_PER_MASKING * masking
    skip = _SKIP + _SKIP_PER_SHORTFALL * shortfall
    moves, holds = np.full((len(kinds), BAND, BAND), np.inf), np.zeros(len(kinds))
    width = len(reference.blind)
    shortest, longest = max(1, int(np.floor(ratio))), int(np.ceil(ratio))
    before, now = np.empty(width), np.empty(width)
    motions = np.full((width, BAND + 1), np.nan)  # by place and step, as neighbouring bands need the same ones
    for row in range(len(kinds)):
        first_source, first = first_place(places, row - 1), first_place(places, row)
        if kinds[row] == UNRELATED:
            for at in range(BAND):
                moves[row, at, at] = 0.0
            continue
        entering = kinds[row - 1] == UNRELATED if row else start < 0 or start == UNRELATED
        seen = _has_signatures(reference, processed, places, row - 1) and not entering
        seen = seen and not (processed.faint[row] or processed.faint[row + 1])
        seen = seen and _has_signatures(reference, processed, places, row)
        last_proposal = proposals[row - 1] if row else 0 if start == SHOWS else -1
        held_frame = _HELD_FRAME if ratio >= 1 else _CADENCE * steps[row]
        holds[row] = _HOLD + _HOLD_PER_SHORTFALL * shortfall if ratio >= 1 else 0.0
        if start < 0 and row == 0:
            holds[row] = _LEAD_IN
        change = apart(processed, row + 1, processed, row)
        for low, high in ((first_source, min(first_source + BAND, first)), (first, first + BAND)):
            for place in range(max(low, 0), min(high, width)):
                before[place] = apart(processed, row, reference, place)
                now[place] = apart(processed, row + 1, reference, place)
        for place in range(max(first, 0), min(first + BAND, width)):
            # An encoder changes its last picture towards the source.
            approach = (change + before[place] - now[place]) / 2
            approach /= np.sqrt((change + _CHANGE_FLOOR) * (before[place] + _CHANGE_FLOOR))
            for source in range(max(first_source, 0), min(first_source + BAND, place + 1)):
                step, proposed = place - source, place == proposals[row]
                if step == 0:
                    if entering and (start >= 0 or place > 0):
                        continue
                    cost = held_frame
                elif entering or (start < 0 and source == 0):
                    cost = 0.0 if proposed or step == 1 else _ENTER
                elif shortest <= step <= longest or (proposed and (ratio != 1 or source == last_proposal)):
                    cost = 0.0 if step == steps[row] else _CADENCE
                else:
                    cost = skip if step == longest + 1 or proposed else skip + _LONGER_SKIP
                if seen:
                    motion = motions[place, step] if step < BAND else np.nan
                    if np.isnan(motion):
                        motion = apart(reference, place, reference, source)
                        motions[place, min(step, BAND)] = motion
                    shared = (now[source] + before[place] - now[place] - before[source]) / 2
                    usual = followed**2 * motion + noise + _CHANGE_FLOOR
                    unexplained = max(change - 2 * followed * shared + usual, _CHANGE_FLOOR)
                    difference = max(change - 2 * shared + motion, 0.0) + _CHANGE_FLOOR
                    # The powers are fitted weights, gathered under one logarithm for speed.
                    cost += np.log(unexplained**3 / usual * np.sqrt(difference)) - approach_weight * approach
                moves[row, source - first_source, place - first] = cost
    return moves, holds
