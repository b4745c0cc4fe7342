"""Model A's method: edge pixels at the reference, their errors at the processed node, and a window's EPSNR."""

from collections.abc import Sequence
from itertools import groupby
from math import ceil
from statistics import fmean

import numpy as np

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from ..bt1885 import luma_change, same_format
from ..descriptor import AnsweringMethod, Calibration, DisplayedFrame, FrameContext, FramePair
from ..pooling import MeanOfWindows, displayed_span
from . import edges, rules, texture
from .payload import Answer, EdgeLayout, EdgePixels
from .registration import DELAYS, FIELDS, MAX_DELAY, REACH, SIDE, Floats, register

_REGISTRATION_S = 2  # clause 2.3
# Our choices, as mean absolute changes of luma. A coder may rightly skip what lies between the two.
_REPEAT, _STILL = 0.1, 0.5
_NHFE_STEP, _HD_NHFE_STEP = 11, 23
"""Frames from one Fourier transform to the next. Primes, so as to fall on every kind of picture in a GOP."""
_MAX_FREEZE_RATE = 30
"""The freeze thresholds count frames of SD. At twice its rate, two count as one."""


class EdgeMethod(MeanOfWindows, AnsweringMethod):
    def __init__(self, layout: EdgeLayout) -> None:
        self._layout = layout
        self._taps = edges.HD_TAPS if layout.above_sd else edges.SD_TAPS
        self._nhfe_step = _HD_NHFE_STEP if layout.above_sd else _NHFE_STEP

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        layout, picture = self._layout, pictures[-1]
        positions = edges.select(picture, layout.area, layout.pixels(place.timebase), seed=place.frame)
        values = edges.smoothed(picture, *layout.coordinates(positions), self._taps, reach=0).ravel()
        nhfe = texture.nhfe(picture, layout.area) if place.frame % self._nhfe_step == 0 else 0
        still = len(pictures) == 1 or self._change(picture, pictures[0]) < _STILL
        return layout.write_reference(EdgePixels(still, texture.nhfe_code(nhfe) if nhfe else 0, positions, values))

    def accepts(self, payload: bytes) -> bool:
        return self._layout.accepts(payload)

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * self._layout.reference_bytes(self._layout.pixels(timebase)) * timebase.rate)

    def answer_history(self, timebase: Timebase) -> int:
        """With room for the frames that a change of rate puts in between."""
        return 3 * MAX_DELAY

    def answer(
        self, frames: Sequence[DisplayedFrame], calibration: Calibration | None, timebases: tuple[Timebase, Timebase]
    ) -> bytes:
        layout = self._layout
        calibration = calibration or Calibration(layout.region)
        recent = [frames[-1], *(each for each in frames[-2::-1] if each.status is not Status.CONVERTED)]
        pictures = [each.picture for each in recent]
        references = [
            layout.read_reference(each.reference) if each.reference else None for each in recent[: MAX_DELAY + 1]
        ]
        counts, errors = np.zeros((len(DELAYS), FIELDS), int), np.zeros((len(DELAYS), FIELDS, SIDE, SIDE))
        for at, delay in enumerate(DELAYS):
            if abs(delay) < len(recent):
                reference, picture = references[max(delay, 0)], pictures[max(-delay, 0)]
                if reference and picture:
                    counts[at], errors[at] = self._errors(reference, picture, calibration)

        reference, picture, previous = references[0], pictures[0], next(filter(None, pictures[1:]), None)
        assert picture
        repeat = bool(previous and self._change(picture, previous) < _REPEAT)
        nhfe = texture.nhfe_code(texture.nhfe(picture, layout.area)) if reference and reference.nhfe else 0
        _, gain, offset = calibration
        return Answer(repeat, nhfe, texture.blocking(picture), gain, offset, counts, errors).write()

    def accepts_answer(self, payload: bytes) -> bool:
        return Answer.accepts(payload)

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        notes = self._notes(timebase, len(window))
        # A window wholly within a gap holds no picture, and so has no score.
        window = displayed_span(window)
        answers = [Answer.read(pair.processed) if pair.processed else None for pair in window]
        frozen = self._frozen(window, answers)
        longest = max((len(list(run)) for held, run in groupby(frozen) if held), default=0)
        freezes = {"frozen_frames": float(sum(frozen)), "longest_freeze": float(longest)}
        changes = [not (held or (answer and answer.repeat)) for held, answer in zip(frozen, answers, strict=True)]
        if longest and not any(changes[1:]):
            return Score(rules.LOWEST, len(window), freezes, notes=notes)

        fresh = {
            at: answer
            for at, answer in enumerate(answers)
            if answer and window[at].status is Status.MATCHED and not frozen[at]
        }
        found = register(*_by_picture(answers, list(fresh)), timebase.frames(_REGISTRATION_S))
        if found is None:
            return Score(None, 0, notes=("bt1885a has no edge pixel that both ends saw", *notes))
        measures = rules.WindowMeasures(
            found.mse,
            len(window),
            sum(frozen),
            longest / ceil(timebase.nominal / _MAX_FREEZE_RATE),
            self._sharpness([(window[at].reference, answer.nhfe) for at, answer in fresh.items()]),
            fmean(answer.blocking for answer in answers if answer),
        )
        value, parts = rules.epsnr(measures, spatial_rules=not self._layout.above_sd)
        parts |= freezes | {
            "edge_mse": found.mse,
            "sharpness": measures.sharpness,
            "blocking": measures.blocking,
            "delay_frames": float(found.delay),
            "shift_down": float(found.down),
            "shift_right": float(found.right),
            "gain": fmean(answer.gain for answer in fresh.values()),
            "offset": fmean(answer.offset for answer in fresh.values()),
        }
        return Score(value, len(fresh) + sum(frozen), parts, notes=notes)

    def _notes(self, timebase: Timebase, frames: int) -> tuple[str, ...]:
        notes = self._layout.range_notes("bt1885a", [525, 625], timebase, frames)
        if self._layout.above_sd:
            notes.append("bt1885a reports sharpness and blocking above SD, but does not score them")
        return *notes, "bt1885a makes no allowance for busy content, whose scale the standard leaves open"

    def _frozen(self, window: Sequence[FramePair], answers: Sequence[Answer | None]) -> list[bool]:
        """A repeat of a still source starts no freeze, but nor does it end one."""
        frozen = [False]
        for (status, reference, *_), answer in zip(window, answers, strict=True):
            stale = (
                answer
                and answer.repeat
                and (frozen[-1] or (reference and not self._layout.read_reference(reference).still))
            )
            frozen.append(status in (Status.REPEATED, Status.MISSING) or bool(stale))
        return frozen[1:]

    def _change(self, picture: Picture, previous: Picture) -> float:
        rows, columns = self._layout.area
        pixels = self._layout.thinned(rows), columns
        return luma_change(picture, previous, pixels)[0] if same_format(picture, previous) else np.inf

    def _errors(self, reference: EdgePixels, picture: Picture, calibration: Calibration) -> tuple[Floats, Floats]:
        """By field: how many of the edge pixels lie in the valid region, and their MSE at each shift."""
        (top, bottom, left, right), gain, offset = calibration
        rows, columns = self._layout.coordinates(reference.positions)
        down, across = REACH + 1, REACH + len(self._taps) // 2
        valid = (top + down <= rows) & (rows < bottom - down) & (left + across <= columns) & (columns < right - across)
        processed = edges.smoothed(picture, rows, columns, self._taps, REACH)
        squares = ((processed - float(offset)) / gain - reference.values[:, None, None]) ** 2
        fields = (valid & (rows % FIELDS == np.arange(FIELDS)[:, None])).astype(float)
        counts = fields.sum(axis=1)
        return counts, np.einsum("fp,pyx->fyx", fields / np.maximum(counts, 1)[:, None], squares)

    def _sharpness(self, frames: Sequence[tuple[bytes | None, int]]) -> float:
        """From each frame's reference payload and processed NHFE code. It is 1 where the source is flat."""
        codes = [(self._layout.read_reference(payload).nhfe, code) for payload, code in frames if payload and code]
        reference, processed = (sum(texture.nhfe_value(pair[side]) for pair in codes) for side in (0, 1))
        return processed / reference if codes else 1.0


def _by_picture(answers: Sequence[Answer | None], pictures: Sequence[int]) -> tuple[Floats, Floats]:
    """Summed errors, and counts. An answer cannot see ahead, so a picture's negative delays come from later ones."""
    errors = np.zeros((len(answers), len(DELAYS), FIELDS, SIDE, SIDE))
    counts = np.zeros(errors.shape[:3])
    for picture in pictures:
        for at, delay in enumerate(DELAYS):
            later = picture + max(-delay, 0)
            if later < len(answers) and (answer := answers[later]):
                counts[picture, at], errors[picture, at] = answer.counts[at], answer.errors[at]
    return errors * counts[..., None, None], counts
