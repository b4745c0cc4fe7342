"""The likeliest way through two runs of signatures, found with the Viterbi algorithm.

Each processed frame shows a later reference picture than the last, holds the last, or is unrelated. A pairing costs the
logarithm of what it leaves unexplained, so no one need say how noisy the link is. It pays once for the picture, and
once for the change since the frame before, in which a logo or a wrong level cancels out.
"""

from typing import NamedTuple

import numpy as np

from vqstream.operators.kernels.jit import brief_kernel
from vqstream.operators.kernels.signature import STEPS_PER_LEVEL

from .cells import Outline, Reals, Signatures, distance
from .viterbi import Flags, Indices, cheapest

FLAT = 4
"""A signature with less variance than this, in squared 8-bit levels, is of a blank picture."""

# All of these are our choice, fitted to random edits of real footage.
# Energies are in squared 8-bit levels, and costs in natural logarithms.
_PICTURE_FLOOR = 0.05
_TOLERANCE = 1.16  # pictures that fit this nearly as well as the best are left for their changes to tell apart
_LAG = 0.02  # a starved encoder trails the motion by a share of its own error, which would pass for a slip
_LAG_LIMIT = 20  # a larger error is not the encoder's
_CHANGE_FLOOR = 0.023
_NOISE_SHARE, _NOISE_LIMIT = 0.007, 4  # of the picture's error, which raises that floor
_UNRELATED_SHARE, _UNRELATED_FLOOR = 0.4, 16  # of a picture's variance, left unexplained

# One blank picture is like any other, so it can go on with a path but never lead it elsewhere. Otherwise black on a
# link would be paired with the programme's next black.
_BLANK = -0.01
_FASTEST_FADE = 100  # in a fade, blank pictures still differ by their level
FAINT_FLOOR = 9  # an encoder may leave that level out by the root of this
_LEVEL_LIMIT = 2.5  # so that a link's wrong level leaves them related


class Expectation(NamedTuple):
    """What is known before the pictures are looked at."""

    start: int | None
    """What the processed frame before these did. None where there is no lock."""
    ratio: float
    """The reference's frame rate over the processed side's."""
    steps: Indices
    """How far each processed frame should move the reference on."""
    proposals: Indices
    """The place that each one's timecode suggests, or -1."""


class Path(NamedTuple):
    """For each processed frame: what it does, and the reference frame that it or an earlier one last showed."""

    kinds: Indices
    places: Indices
    alike: Flags
    """Whether the two look related. A path goes through a few frames that do not, rather than leave and come back."""


def best_path(
    reference: Signatures,
    processed: Signatures,
    blind: tuple[Flags, Flags],
    expected: Expectation,
    ceilings: Reals | None = None,
) -> Path:
    """Row 0 of each side is the frame before those to be paired, and places count from it.

    `blind` marks each side's frames that have no signature. `ceilings` are the largest errors that each frame may have.
    """
    reference_outline, processed_outline = Outline.of(reference), Outline.of(processed)
    variance, change = processed_outline.variances[1:], processed_outline.changes
    apart, floor = np.empty((len(processed), len(reference))), np.empty(len(change))
    costs = np.empty((len(change), len(reference)))
    _compare(
        reference.ravel(),
        processed.ravel(),
        reference_outline.means,
        reference_outline.changes,
        processed_outline.means,
        processed_outline.variances,
        apart,
        costs,
        floor,
    )
    doing, ratio, steps, proposals = expected
    start = -1 if doing is None else doing
    fading = (change > _CHANGE_FLOOR) & (change < _FASTEST_FADE)
    flat = (variance < FLAT) & ~fading
    if doing is None and reference_outline.variances[1] < FLAT:
        flat &= ~np.logical_and.accumulate(variance < FLAT)  # both begin blank: there is no path yet to lead astray
    marked = _marked_blanks(reference, processed[1:], reference_outline.variances < FLAT, proposals)

    faint = faint_frames(processed_outline)
    if faint[1:].any() and (blanks := reference_outline.variances < FLAT).any():
        both = np.ix_(faint[1:], blanks)
        costs[both] = costs[both].min(axis=1, keepdims=True)
        levels = (processed_outline.means[1:][faint[1:], None] - reference_outline.means) ** 2 + FAINT_FLOOR
        costs[faint[1:]] += np.minimum(np.log(levels / levels.min(axis=1, keepdims=True)) / 2, _LEVEL_LIMIT)
    if flat.any() or marked.size:
        costs[flat] = np.maximum(costs[flat], _BLANK)
        costs[marked, proposals[marked]] = np.minimum(costs[marked, proposals[marked]], _BLANK)
    if blind[0].any() or blind[1].any():
        costs[:, blind[0]] = costs.min(axis=1, keepdims=True)
        costs[blind[1][1:]] = -1
    if ceilings is not None:
        errors = apart[1:] - (processed_outline.means[1:, None] - reference_outline.means) ** 2
        costs[errors > ceilings[:, None]] = np.inf
    kinds, places = np.empty((2, len(change)), np.int64)
    blank = flat & ~blind[1][1:]
    ignored = blind[0], blind[1] | faint  # frames whose changes are not compared
    cheapest(
        reference.ravel(), apart, costs, change, floor, blank, *ignored, start, ratio, steps, proposals, kinds, places
    )
    return Path(kinds, places, costs[np.arange(len(places)), places] < 0)


def related_limit(variances: Reals) -> Reals:
    """The largest error at which pictures of these variances look like their partners."""
    return _UNRELATED_SHARE * variances + _UNRELATED_FLOOR


def faint_frames(outline: Outline) -> Flags:
    """The blank frames that no cut leads to or from. An encoder follows a fade in steps, so their changes mislead."""
    faint = outline.variances < FLAT
    if faint.any():
        gradual = outline.changes < _FASTEST_FADE
        faint[1:] &= gradual
        faint[:-1] &= gradual
    return faint


def _marked_blanks(reference: Signatures, processed: Signatures, blank: Flags, proposals: Indices) -> Indices:
    """The processed frames whose proposed partner is `blank`, and that differ from it only by something like a logo."""
    if not blank.any():
        return proposals[:0]
    rows = np.flatnonzero((proposals > 0) & (proposals < len(reference)))
    alike = (np.abs(processed[rows] - reference[proposals[rows]]) < 2 * STEPS_PER_LEVEL).mean(axis=1)
    marked: Indices = rows[blank[proposals[rows]] & (alike > 0.85)]
    return marked


@brief_kernel
def _compare(
    reference: Signatures,
    processed: Signatures,
    reference_means: Reals,
    motion: Reals,
    processed_means: Reals,
    variances: Reals,
    apart: Reals,
    fit: Reals,
    floor: Reals,
) -> None:
    """Fills the last three: each pair's distance, its cost beside that of being unrelated, and each processed frame's
    noise."""
    for row in range(len(apart)):
        for place in range(apart.shape[1]):
            apart[row, place] = distance(processed, row, reference, place)
    for row in range(len(fit)):
        least = np.inf
        for place in range(fit.shape[1]):
            fit[row, place] = max(apart[row + 1, place] - (processed_means[row + 1] - reference_means[place]) ** 2, 0)
            least = min(least, fit[row, place])
        limit = _UNRELATED_SHARE * variances[row + 1] + _UNRELATED_FLOOR
        for place in range(fit.shape[1]):
            error = fit[row, place]
            left = (max(error, _TOLERANCE * least) + _PICTURE_FLOOR) / limit
            fit[row, place] = np.log(np.sqrt(left) * (1 + error / limit) / 2)
        for place in range(1, fit.shape[1]):
            here, moved = apart[row + 1, place], motion[place - 1]
            along_motion = (apart[row + 1, place - 1] - here - moved) / np.sqrt(moved + _CHANGE_FLOOR)
            fit[row, place] += _LAG * along_motion * np.sqrt(min(here, _LAG_LIMIT)) / (here + _PICTURE_FLOOR)
        floor[row] = _CHANGE_FLOOR + _NOISE_SHARE * min(least, _NOISE_LIMIT)
