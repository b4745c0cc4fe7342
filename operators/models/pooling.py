"""Scores for models that give each frame one value, and a stretch of frames the mean of them."""

from collections.abc import Sequence
from math import fsum, isfinite

from vqstream.schemas.results import Score

from .descriptor import FramePair


def mean_score(window: Sequence[FramePair], notes: tuple[str, ...] = ()) -> Score:
    """Of the first measure, over the frames that have one."""
    measured = (float(moment.measures[0]) for moment in window if moment.measures is not None)
    values = [value for value in measured if isfinite(value)]
    if not values:
        return Score(None, 0, notes=notes)
    return Score(fsum(values) / len(values), len(values), {"min": min(values), "max": max(values)}, notes=notes)


def pool_means(scores: Sequence[Score]) -> Score:
    notes = tuple(dict.fromkeys(note for score in scores for note in score.notes))
    scored = [(score.value, score.frames, score.parts) for score in scores if score.value is not None]
    if not scored:
        return Score(None, 0, notes=notes)
    values, frames, parts = zip(*scored, strict=True)
    total = fsum(value * count for value, count in zip(values, frames, strict=True))
    extremes = {"min": min(each["min"] for each in parts), "max": max(each["max"] for each in parts)}
    return Score(total / sum(frames), sum(frames), extremes, notes=notes)
