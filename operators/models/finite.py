"""Replaces a model's infinite or NaN results with nulls and notes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from math import isfinite, nan

from vqstream.schemas.results import Score

from .descriptor import Method

_REASON = "is not a finite number"


def finite_score(model: str, score: Score) -> Score:
    """Without any value, part or damage map that is not finite, and with a note for each."""
    faults = []
    if score.value is not None and not isfinite(score.value):
        faults.append(_no_value(model))
        score = replace(score, value=None)
    if parts := [name for name, part in score.parts.items() if not isfinite(part)]:
        faults += [f"{model} gave a part, {name}, that {_REASON}: it is left out" for name in parts]
        score = replace(score, parts={name: part for name, part in score.parts.items() if name not in parts})
    if score.damage_map and not all(map(isfinite, chain(*score.damage_map))):
        faults.append(f"{model} gave a damage map with a cell that {_REASON}: the map is null")
        score = replace(score, damage_map=None)
    return replace(score, notes=(*score.notes, *faults)) if faults else score


def finite_pool(model: str, method: Method, scores: Sequence[Score]) -> Score:
    """A clip's score. It is null if any window's was not finite, because the rest could hide the worst."""
    faults = tuple(dict.fromkeys(note for score in scores for note in score.notes if _REASON in note))
    if _no_value(model) in faults:
        return Score(None, sum(score.frames for score in scores), notes=faults)
    if faults:  # the model may look for the parts that it gave
        scores = [replace(score, parts=defaultdict(lambda: nan, score.parts)) for score in scores]
    pooled = method.pool(scores)
    return finite_score(model, replace(pooled, parts=dict(pooled.parts), notes=(*pooled.notes, *faults)))


def _no_value(model: str) -> str:
    return f"{model} gave a score that {_REASON}: it is null"
