"""What the models that score seconds of video at a time share."""

from collections.abc import Collection, Sequence
from statistics import fmean, mode

from vqstream.schemas.results import Score, Status

from .descriptor import FramePair


def displayed_span(window: Sequence[FramePair]) -> Sequence[FramePair]:
    """From the first picture shown to the last. A gap between two is a freeze; one at an end may be the clip's end."""
    shown = [at for at, moment in enumerate(window) if moment.status not in (Status.MISSING, Status.UNSEEN)]
    return window[shown[0] : shown[-1] + 1] if shown else []


def mean_of_windows(scores: Sequence[Score], commonest: Collection[str] = ()) -> Score:
    """The standards score short clips, so a longer one gets its windows' mean, or their mode for some parts."""
    notes = tuple(dict.fromkeys(note for score in scores for note in score.notes))
    values = [score.value for score in scores if score.value is not None]
    if not values:
        return Score(None, 0, notes=notes)
    parts = {
        name: (mode if name in commonest else fmean)([score.parts[name] for score in scores if name in score.parts])
        for name in dict.fromkeys(name for score in scores for name in score.parts)
    }
    return Score(fmean(values), sum(score.frames for score in scores), parts, notes=notes)
