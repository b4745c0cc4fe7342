"""J.341 on the join's timeline, which stands in for the standard's own alignment in time."""

from collections.abc import Sequence
from math import hypot, isnan, nan
from statistics import mode

import numpy as np

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from ...full_reference import Pair, PictureMethod
from ...model import Measures, Moment, Region
from ..bt1885 import Size
from ..windows import mean_of_windows, watched
from . import spatial, temporal
from .spatial import Level, Pyramid

COLUMNS = ("dissimilarity", "difference", "blockiness", "motion")
# A frame's measures go on with the reference's motion, the distance from the picture shown to the one due, and then
# for each coarse offset: dissimilarity, difference, and the shift down and right.
_BLOCKINESS, _MOTION, _SOURCE_MOTION, _LAG, _RUNS = range(2, 7)
_LENGTH = _RUNS + 4 * len(spatial.OFFSETS)
_MIN_SIDE = 2 * spatial.MIN_R1_SIDE
_VALIDATED_RATES = (25, 30)


class J341Method(PictureMethod):
    every_frame = True

    def __init__(self, size: Size) -> None:
        self._size = size
        self._too_small = min(size.width, size.height) < _MIN_SIDE

    def prepare(self, picture: Picture) -> Pyramid | None:
        return None if self._too_small else Pyramid.of(picture)

    def inspect(self, pairs: Sequence[Pair], area: Region | None) -> Measures:
        *earlier, (status, due, shown, _) = pairs
        last_due = next((pair.reference for pair in reversed(earlier) if pair.reference), None)
        last_shown = next((pair.processed for pair in reversed(earlier) if pair.processed), None)
        out = np.full(_LENGTH, nan)
        for at, one, other in ((_MOTION, shown, last_shown), (_SOURCE_MOTION, due, last_due), (_LAG, shown, due)):
            if one and other:
                out[at] = spatial.motion(one, other)
        # A frame without a source is compared with its neighbour's. A repeat keeps the damage of what it repeats.
        source = last_due if status is Status.EXTRA else due
        if shown and source and status is not Status.REPEATED:
            processed, reference = _within(shown.r1, area), _within(source.r1, area)
            if min(reference.shape) >= spatial.MIN_R1_SIDE:
                runs = _runs(processed, reference)
                out[:_BLOCKINESS] = runs[runs[:, 1].argmin(), :2]
                out[_BLOCKINESS] = spatial.blockiness(shown, source)
                out[_RUNS:] = runs.ravel()
        return out

    def score(self, window: Sequence[Moment], timebase: Timebase) -> Score:
        notes = self._range_notes(timebase)
        moments = [moment for moment in watched(window) if _is_known(moment)]
        if self._too_small or not moments:
            return Score(None, 0, notes=notes)
        frames = np.array([np.full(_LENGTH, nan) if each.measures is None else each.measures for each in moments])
        held = np.array([moment.status in (Status.REPEATED, Status.MISSING) for moment in moments])
        repeats = np.where(held, 1, _repeats(frames))
        if np.isnan(frames[:, _RUNS]).all() and not held.all():
            return Score(None, 0, notes=("j341 has no picture that it can compare with a source", *notes))

        frame_s = float(1 / timebase.rate)
        jerks = temporal.jerkiness(repeats, _jumps(frames, repeats), frame_s)
        damage = _on_screen(frames, repeats)
        runs = damage[:, _RUNS:].T.reshape(len(spatial.OFFSETS), 4, -1)
        verdicts = [temporal.qualities(run[0], run[1], damage[:, _BLOCKINESS], jerks, frame_s) for run in runs]
        best = max(range(len(runs)), key=lambda run: verdicts[run].mos)
        dissimilarity, difference, down, right = runs[best]
        parts = verdicts[best]._asdict() | {
            "dissimilarity": float(dissimilarity.mean()),
            "difference": float(difference.mean()),
            "blockiness": float(damage[:, _BLOCKINESS].mean()),
            "shift_down": 2 * float(mode(down)),
            "shift_right": 2 * float(mode(right)),
        }
        return Score(verdicts[best].mos, len(frames), parts, notes=notes)

    def pool(self, scores: Sequence[Score]) -> Score:
        return mean_of_windows(scores, commonest=["shift_down", "shift_right"])

    def _range_notes(self, timebase: Timebase) -> tuple[str, ...]:
        width, height = self._size.width, self._size.height
        if self._too_small:
            return (f"j341 needs pictures of at least {_MIN_SIDE}x{_MIN_SIDE}, not {width}x{height}",)
        if (width, height) == (1920, 1080) and timebase.nominal in _VALIDATED_RATES:
            return ()
        return (f"j341 is meant for 1920x1080 at 25 or 29.97 frames/s, not for {width}x{height} at {timebase}",)


def _within(r1: Level, area: Region | None) -> Level:
    if area is None:
        return r1
    return np.ascontiguousarray(r1[-(-area.top // 2) : area.bottom // 2, -(-area.left // 2) : area.right // 2])


def _runs(processed: Level, reference: Level) -> Measures:
    """A row for each coarse offset. Those that lead to one shift share the work."""
    shifts, source = spatial.shifts(processed, reference), spatial.gridded(reference)
    damage = {shift: spatial.local_damage(spatial.gridded(processed, shift), source) for shift in set(shifts)}
    return np.array([(*damage[shift], *shift) for shift in shifts])


def _is_known(moment: Moment) -> bool:
    """Whether we know what the viewer saw. A picture that we failed to get is no fault of the link."""
    if moment.status is Status.MATCHED:
        return moment.measures is not None and not isnan(moment.measures[_LAG])
    if moment.status is Status.REPEATED:
        return moment.measures is not None and not np.isnan(moment.measures[[_LAG, _MOTION]]).all()
    return moment.status in (Status.MISSING, Status.EXTRA)


def _repeats(frames: Measures) -> Measures:
    """The standard looks at the processed side alone, and so would blame the link for a still picture in the source."""
    ours, theirs = (np.nan_to_num(temporal.repetition(frames[:, at])) for at in (_MOTION, _SOURCE_MOTION))
    return ours * (1 - theirs)


def _jumps(frames: Measures, repeats: Measures) -> Measures:
    """The motion at each frame, and after the last.

    Where the picture before a gap is no longer at hand, the reference's steps across the gap add up as a random walk.
    A hold that outlasts the window ends with a jump to the picture that was due, or it would cost nothing.
    """
    jumps, behind = [], 0.0
    for (motion, source_motion, lag), repeat in zip(frames[:, _MOTION:_RUNS].tolist(), repeats, strict=True):
        behind = hypot(behind, 0 if isnan(source_motion) else source_motion)
        jumps.append(behind if isnan(motion) else motion)
        if repeat < 1:
            behind = 0
        elif not isnan(lag):
            behind = lag
    return np.array([*jumps, behind if repeats[-1] == 1 else jumps[-1]])


def _on_screen(frames: Measures, repeats: Measures) -> Measures:
    """Each frame's measures, or those of the last picture that was both new and compared with a source."""
    compared = ~np.isnan(frames[:, _RUNS])
    if not compared.any():
        return np.zeros_like(frames)
    fresh = compared & (repeats < 1)
    first = (fresh if fresh.any() else compared).argmax()
    return frames[np.maximum.accumulate(np.where(fresh, np.arange(len(frames)), first))]
