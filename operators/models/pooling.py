"""Temporal pooling: from frames to a window's score, and from windows to a clip's."""

from abc import abstractmethod
from collections.abc import Sequence
from math import fsum, isfinite
from statistics import fmean, mode

import numpy as np

from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from .descriptor import FramePair, Measures, Method

_REGISTRATION_PARTS = ("delay_frames", "shift_down", "shift_right")


def measures_in(window: Sequence[FramePair]) -> list[Measures]:
    return [pair.measures for pair in window if pair.measures is not None]


def displayed_span(window: Sequence[FramePair]) -> Sequence[FramePair]:
    """From the first processed picture to the last. A gap inside is a freeze; one at an end may be the clip's end."""
    displayed = [at for at, pair in enumerate(window) if pair.status not in (Status.MISSING, Status.UNSEEN)]
    return window[displayed[0] : displayed[-1] + 1] if displayed else []


class MeanOfFrames(Method):
    """A score is the mean of the first measure, over the frames that have one."""

    def notes(self, window: Sequence[FramePair]) -> tuple[str, ...]:
        return ()

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        values, notes = [float(row[0]) for row in measures_in(window) if isfinite(row[0])], self.notes(window)
        if not values:
            return Score(None, 0, notes=notes)
        return Score(fsum(values) / len(values), len(values), {"min": min(values), "max": max(values)}, notes=notes)

    def pool(self, scores: Sequence[Score]) -> Score:
        scored = [(score.value, score.frames, score.parts) for score in scores if score.value is not None]
        if not scored:
            return Score(None, 0, notes=_all_notes(scores))
        values, frames, parts = zip(*scored, strict=True)
        total = fsum(value * count for value, count in zip(values, frames, strict=True))
        extremes = {"min": min(each["min"] for each in parts), "max": max(each["max"] for each in parts)}
        return Score(total / sum(frames), sum(frames), extremes, notes=_all_notes(scores))


class SumOfFrames(Method):
    """A score follows from sums over its frames, as PSNR does from squared errors. `Score.basis` keeps the sums."""

    @abstractmethod
    def sums(self, measures: Measures) -> Measures:
        """From a row of measures for each of one or more frames."""

    @abstractmethod
    def summarise(self, sums: Measures, frames: int) -> Score: ...

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        measures = measures_in(window)
        return self.summarise(self.sums(np.array(measures)), len(measures)) if measures else Score(None, 0)

    def pool(self, scores: Sequence[Score]) -> Score:
        sums = [score.basis for score in scores if score.frames]
        return self.summarise(np.sum(sums, axis=0), sum(score.frames for score in scores)) if sums else Score(None, 0)


class MeanOfWindows(Method):
    """The standards score short clips, so a longer one gets its windows' mean, and their modal delay and shift."""

    def pool(self, scores: Sequence[Score]) -> Score:
        values = [score.value for score in scores if score.value is not None]
        if not values:
            return Score(None, 0, notes=_all_notes(scores))
        parts = {}
        for name in dict.fromkeys(name for score in scores for name in score.parts):
            series = [score.parts[name] for score in scores if name in score.parts]
            parts[name] = mode(series) if name in _REGISTRATION_PARTS else fmean(series)
        return Score(fmean(values), sum(score.frames for score in scores), parts, notes=_all_notes(scores))


def _all_notes(scores: Sequence[Score]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for score in scores for note in score.notes))
