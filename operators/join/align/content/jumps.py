"""Tells damage from a jump in the programme, where the error between paired pictures suddenly rises.

The first search takes another stretch of the same scene for a noisy copy of this one, and places ruined pictures
poorly. Damaged pictures still move with their partners, and those of another stretch do not. Energies are in squared
8-bit levels.
"""

from collections.abc import Iterator
from itertools import groupby
from math import ceil
from typing import NamedTuple

import numpy as np

from vqstream.operators.incidents.faults import CODING_NOISE
from vqstream.operators.kernels.jit import brief_kernel
from vqstream.operators.kernels.signature import CELLS, STEPS_PER_LEVEL

from .cells import Outline, Reals, Signatures, distance, motion
from .evidence import LEAST_AGREEMENT, agreement
from .path import FLAT, Expectation, Path, best_path, related_limit
from .viterbi import SHOWS, UNRELATED, Flags, Indices

# All of these are our choice, fitted to jumps and damage in the clips of benchmarks/alignment.py.
_RISE, _RISE_FLOOR = 4, 0.5  # an error this many times the usual one, and this much more, is in doubt
_DECAY = 0.9  # of the usual error, with each frame that has less
_FEWEST = 3  # frames that can show any agreement
_PLAIN_AGREEMENT = 0.9  # needs no further search
_JUMP_FRAMES, _JUMP_AGREEMENT = (25, 50), (0.85, 0.6)  # a repeated movement can agree for a second, but seldom for two
_COARSEST_ERROR, _NEW_SCENE = 8, 10  # of coding; and how many times worse the last scene must fit
_IN_STEP_WEIGHT, _EDITED_WEIGHT = 0.9, 1.33  # on a placing's error
_FRAMES_PER_EDIT = 8


class _Placing(NamedTuple):
    cost: float
    in_step: bool
    """Whether it keeps the offset of the frames before it, or of those after."""
    kinds: Indices
    places: Indices


class JumpCheck:
    """Of the first search's path. Rows and places count as they do in `Path`."""

    def __init__(
        self,
        reference: Signatures,
        processed: Signatures,
        blind: tuple[Flags, Flags],
        expected: Expectation,
        path: Path,
        usual_error: float | None,
    ) -> None:
        """`usual_error` is that of the last match, if there is one."""
        self._reference, self._processed, self._blind = reference, processed, blind
        self._expected, self._first = expected, path
        self._variances, self._longest_step = Outline.of(processed).variances[1:], ceil(expected.ratio)
        self._ceilings = np.full(len(path.kinds), np.inf)
        """The largest error that would raise no doubt."""
        self.doubtful = np.zeros(len(path.kinds), np.bool_)
        self._find_doubts(usual_error)

    def revised(self, waiting: int, *, ends_together: bool) -> tuple[Path, Flags]:
        """The path through the pairs that raise no doubt, with the other frames put where they move with the reference.

        Also flags those that are worse than coding leaves them. `waiting` frames have come since the last match, and
        `ends_together` says that these are both sides' last frames.
        """
        path = Path(self._first.kinds.copy(), self._first.places.copy(), self._first.alike.copy())
        if (path.kinds[self.doubtful] != UNRELATED).any():
            path = best_path(self._reference, self._processed, self._blind, self._expected, self._ceilings)
        kinds, places, alike = path
        for rows in _runs(self.doubtful & (kinds == UNRELATED)):
            first, shown = int(rows[0]), np.flatnonzero(kinds == SHOWS)
            pairs = [(-1 - waiting, 0), *zip(shown.tolist(), places[shown].tolist(), strict=True)]
            pairs += [(len(kinds), len(self._reference))] * ends_together
            at = 1 + int(np.searchsorted(shown, first))
            beside = pairs[at - 1 : at + 1]
            free = range(places[first] + 1, beside[1][1] if beside[1:] else len(self._reference))
            if found := self._place(rows, free, {place + first - row for row, place in beside}):
                kinds[rows], places[rows], alike[rows] = found
                np.maximum.accumulate(places, out=places)
        ruined = self._pair_errors(places) > np.maximum(self._ceilings, _COARSEST_ERROR)
        return path, ruined & (kinds == SHOWS)

    def _find_doubts(self, usual_error: float | None) -> None:
        kinds, places, _ = self._first
        errors = self._pair_errors(places)
        telling = (self._variances >= FLAT) & ~self._blind[1][1:] & ~self._blind[0][places]
        if usual_error is None:
            if not (paired := errors[telling & (kinds == SHOWS)]).size:
                return
            usual_error = float(np.median(paired[:_FEWEST]))
        if UNRELATED not in kinds and errors.max() <= _RISE * min(usual_error, errors.min()) + _RISE_FLOOR:
            return
        in_doubt = False
        for row in np.flatnonzero(telling).tolist():
            self._ceilings[row] = ceiling = _RISE * usual_error + _RISE_FLOOR
            self.doubtful[row] = in_doubt = kinds[row] == UNRELATED or errors[row] > ceiling / (1 + in_doubt)
            if not in_doubt:
                usual_error = max(float(errors[row]), _DECAY * usual_error)
        for rows in _runs(self.doubtful):
            if self._is_plain(rows):
                self.doubtful[rows], self._ceilings[rows] = False, _RISE * errors[rows]

    def _pair_errors(self, places: Indices) -> Reals:
        return Outline.of(self._processed[1:] - self._reference[places]).variances

    def _is_plain(self, rows: Indices) -> bool:
        kinds, places, _ = self._first
        if UNRELATED in kinds[rows]:
            return False
        if len(rows) >= _FEWEST:
            return self._agreement(rows, places[rows]) >= _PLAIN_AGREEMENT
        steps = np.diff(places, prepend=0)[rows[0] : rows[-1] + 2]
        return len(steps) > len(rows) and bool(steps.max() <= self._longest_step)

    def _place(self, rows: Indices, free: range, in_step: set[int]) -> Path | None:
        """Where among the `free` places these frames belong, if anywhere. `in_step` are likely ones for the first."""
        errors, at = _errors(self._processed[rows + 1], self._reference), np.arange(len(rows))
        for placing in sorted(self._placings(rows, errors, free, in_step), key=lambda placing: placing.cost):
            own = errors[at, placing.places]
            alike = own < related_limit(self._variances[rows])
            new_scene = own.mean() < min(_COARSEST_ERROR, errors[:, free.start - 1].mean() / _NEW_SCENE)
            if alike.mean() > 0.5 and (new_scene or self._moves_together(rows, placing)):
                return Path(placing.kinds, placing.places, alike)
        return None

    def _placings(self, rows: Indices, errors: Reals, free: range, in_step: set[int]) -> Iterator[_Placing]:
        """The straight runs that are in step, the one that fits best, and the first search's own."""
        at, ratio = np.arange(len(rows)), self._expected.ratio
        if ratio == 1 and (starts := range(free.start, free.stop - len(rows) + 1)):
            totals, shows = errors[at, np.add.outer(starts, at)].sum(axis=1), np.full(len(rows), SHOWS)
            for start in sorted(in_step.intersection(starts)):
                yield _Placing(totals[start - free.start] * _IN_STEP_WEIGHT, True, shows, start + at)
            yield _Placing(totals.min(), False, shows, free.start + totals.argmin() + at)
        kinds, places = self._first.kinds[rows], self._first.places[rows]
        if kinds[0] == SHOWS and UNRELATED not in kinds and places[0] in free and places[-1] in free:
            steps = np.diff(places, prepend=free.start - 1)
            edits = np.count_nonzero((steps > self._longest_step) | (np.diff(steps == 0, prepend=False) & (steps == 0)))
            if ratio != 1 or edits <= 1 + len(rows) // _FRAMES_PER_EDIT:
                steady = ratio != 1 and steps.max() <= self._longest_step
                yield _Placing(errors[at, places].sum() * _EDITED_WEIGHT, steady, kinds, places)

    def _moves_together(self, rows: Indices, placing: _Placing) -> bool:
        """Where too little moves to tell, frames may keep their offset, and may not jump."""
        if len(rows) < _FEWEST or motion(self._reference[placing.places]) < CODING_NOISE:
            return placing.in_step
        straight = max(np.diff([0, *self._cuts(placing.places), len(rows)]))
        least = LEAST_AGREEMENT if placing.in_step else np.interp(straight, _JUMP_FRAMES, _JUMP_AGREEMENT)
        return bool(self._agreement(rows, placing.places) >= least)

    def _agreement(self, rows: Indices, places: Indices) -> float:
        """Within each straight run: a path that skips and holds for the nearest pictures agrees with anything."""
        return agreement(self._reference[places], self._processed[rows + 1], self._cuts(places))

    def _cuts(self, places: Indices) -> list[int]:
        steps = np.diff(places)
        return list(np.flatnonzero((steps > self._longest_step) | (steps < int(self._expected.ratio))) + 1)


def _runs(flags: Flags) -> Iterator[Indices]:
    return (np.array(list(rows)) for flag, rows in groupby(range(len(flags)), flags.tolist().__getitem__) if flag)


@brief_kernel
def _errors(processed: Signatures, reference: Signatures) -> Reals:
    """Of every pair, less any difference of level."""
    shown, sent, out = processed.ravel(), reference.ravel(), np.empty((len(processed), len(reference)))
    means = reference.sum(axis=1) / (CELLS * STEPS_PER_LEVEL)
    for row in range(len(processed)):
        mean = processed[row].sum() / (CELLS * STEPS_PER_LEVEL)
        for place in range(len(reference)):
            out[row, place] = distance(shown, row, sent, place) - (mean - means[place]) ** 2
    return out
