"""Whether each pair of the second search is certain, from its margin and from where its frame lies.

Energies are in squared 8-bit levels, and margins in natural logarithms.
"""

import numpy as np

from vqstream.operators.kernels.jit import brief_kernel
from vqstream.operators.kernels.signature import CELLS, STEPS_PER_LEVEL

from .band_costs import CodingEffect, Pictures, apart
from .cells import Reals, distance
from .viterbi import Flags, Indices

# Our choice, fitted with the constants of band_costs.py.
SAME_PICTURE = 0.05  # a neighbour this close is no rival
_MARGIN, _PLAIN_MARGIN = 7.0, 5.0
_MARGIN_NEAR_EDIT, _NEAR_EDIT = 12.0, 2  # an encoder blends this many frames to either side of a skip or a hold
_LEAN, _PLAIN_LEAN = 0.35, 0.3  # of the way from a frame's partner to a neighbour
_LIGHT_USUAL_ERROR, _LIGHT_ERROR = 0.4, 1.5
_HIDING_ERROR, _HIDDEN_MOTION = 0.8, 1.5  # an error above the first can hide this many times as much motion
_STRAY, _STRAY_BACK, _MARGIN_STRAY_BACK = 0.3, 0.12, 15.0  # shares of that motion


@brief_kernel
def certain_pairs(
    reference: Pictures, processed: Pictures, places: Indices, margins: Reals, coding: CodingEffect, locked: bool
) -> Flags:
    """`locked` says whether a match came before these frames. If not, the first counts as an edit."""
    steps = places.copy()
    steps[1:] -= places[:-1]
    steps[0] *= locked
    out = np.empty(len(places), np.bool_)
    for row, place in enumerate(places):
        error, lean = apart(processed, row + 1, reference, place), _lean(reference, place, processed, row + 1)
        moved = apart(reference, place, reference, max(place - 1, 0))
        near_edit = (steps[max(row - _NEAR_EDIT, 0) : row + _NEAR_EDIT + 1] != 1).any()
        light = coding.error <= _LIGHT_USUAL_ERROR and error <= _LIGHT_ERROR
        plain = lean <= _PLAIN_LEAN and error < moved and not processed.blind[row + 1]
        needed = _PLAIN_MARGIN if plain else _MARGIN_NEAR_EDIT if near_edit else _MARGIN
        out[row] = margins[row] > needed and (light or lean < _LEAN)
        if out[row] and not near_edit and error > _HIDING_ERROR and moved > SAME_PICTURE and row + 1 < len(places):
            # A coarse encoder hides a repeated frame by predicting it from both sides.
            stray, back = _stray(reference, place, processed, row + 1)
            hidden = back > _STRAY_BACK * moved and moved < _HIDDEN_MOTION * error
            out[row] = stray <= _STRAY * moved and (not hidden or margins[row] > _MARGIN_STRAY_BACK)
    return out


@brief_kernel
def _lean(reference: Pictures, place: int, processed: Pictures, row: int) -> float:
    """How far a frame lies from its partner towards either neighbour, which is at 1."""
    error, most = apart(processed, row, reference, place), -np.inf
    for other in range(max(place - 1, 0), min(place + 2, len(reference.blind))):
        if distance(reference.cells, place, reference.cells, other) > SAME_PICTURE:
            moved = apart(reference, place, reference, other)
            most = max(most, (moved + error - apart(processed, row, reference, other)) / (2 * moved))
    return most


@brief_kernel
def _stray(reference: Pictures, place: int, processed: Pictures, row: int) -> tuple[float, float]:
    """A pair's error less the mean of its neighbours': its energy, and its product with the step back one picture."""
    sent, shown = reference.cells[(place - 1) * CELLS :], processed.cells[(row - 1) * CELLS :]
    squares = product = strays = steps = 0
    for at in range(CELLS):
        now, after = at + CELLS, at + 2 * CELLS
        twice = 2 * (shown[now] - sent[now]) - (shown[at] - sent[at]) - (shown[after] - sent[after])
        step = sent[at] - sent[now]
        squares, product, strays, steps = squares + twice * twice, product + twice * step, strays + twice, steps + step
    unit = CELLS * STEPS_PER_LEVEL**2
    return (squares - strays * strays / CELLS) / (4 * unit), (product - strays * steps / CELLS) / (2 * unit)
