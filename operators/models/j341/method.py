"""J.341's method. Its own temporal alignment starts from the join's frame pairs, and refines them."""

from collections.abc import Iterator, Sequence
from math import hypot, isnan, nan
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from ...kernels.pyramid import Level
from ..descriptor import FramePair, Measures, Region
from ..picture_method import PictureMethod, PicturePair
from ..pooling import MeanOfWindows, displayed_span
from ..size import Size
from . import spatial, temporal
from .alignment import Fit, Match, aligned
from .spatial import Pyramid

COLUMNS = ("dissimilarity", "difference", "blockiness", "motion")
# A frame's measures go on with the reference's motion, the distance between the pair's pictures, their
# similarity, and then for each coarse offset: dissimilarity, difference, and the shift down and right.
_DIFFERENCE, _BLOCKINESS, _MOTION, _SOURCE_MOTION, _LAG, _SIMILARITY, _RUNS = range(1, 8)
_LENGTH = _RUNS + 4 * len(spatial.OFFSETS)
_OF_A_PAIR = np.r_[:_MOTION, _SIMILARITY:_LENGTH]
# Any rivals follow. Each says how many frames back its processed and reference pictures lie, and has those measures.
_RIVAL_LENGTH = 2 + len(_OF_A_PAIR)
_MIN_SIDE = 2 * spatial.MIN_R1_SIDE
_VALIDATED_RATES = (25, 30)


class J341Method(MeanOfWindows, PictureMethod):
    every_frame = True

    def __init__(self, size: Size) -> None:
        self._size = size
        self._too_small = min(size.width, size.height) < _MIN_SIDE

    def prepare(self, picture: Picture) -> Pyramid | None:
        return None if self._too_small else Pyramid.of(picture)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        *earlier, (status, reference, processed, _) = pairs
        last_reference = next((pair.reference for pair in reversed(earlier) if pair.reference), None)
        last_processed = next((pair.processed for pair in reversed(earlier) if pair.processed), None)
        out = np.full(_LENGTH, nan)
        motions = (processed, last_processed), (reference, last_reference), (processed, reference)
        for at, (one, other) in zip((_MOTION, _SOURCE_MOTION, _LAG), motions, strict=True):
            if one and other:
                out[at] = spatial.motion(one, other)
        # A frame without a source is compared with its neighbour's. A repeat keeps the damage of what it repeats.
        source = last_reference if status is Status.EXTRA else reference
        if processed and source and status is not Status.REPEATED:
            out[_OF_A_PAIR] = _compared(processed, source, area)
        return np.concatenate([out, *_rivals(pairs[::-1], area)])

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        notes = self._range_notes(timebase)
        # Frames that are left out may still hold the source of one that is not.
        displayed = set(map(id, displayed_span(window)))
        known = np.array([id(pair) in displayed and _is_known(pair) for pair in window])
        if self._too_small or not known.any():
            return Score(None, 0, notes=notes)
        frames, moved = (each[known] for each in _realigned(window))
        held = np.array([pair.status in (Status.REPEATED, Status.MISSING) for pair in window])[known]
        repeats = np.where(held, 1, _repeats(frames))
        if np.isnan(frames[:, _RUNS]).all() and not held.all():
            return Score(None, 0, notes=("j341 has no picture that it can compare with a source", *notes))

        frame_s = float(1 / timebase.rate)
        jerks = temporal.jerkiness(repeats, _jumps(frames, repeats), frame_s)
        damage = _on_screen(frames, repeats)
        runs = damage[:, _RUNS:].T.reshape(len(spatial.OFFSETS), 4, -1)
        qualities = [temporal.qualities(run[0], run[1], damage[:, _BLOCKINESS], jerks, frame_s) for run in runs]
        best = max(range(len(runs)), key=lambda run: qualities[run].mos)
        dissimilarity, difference, down, right = runs[best]
        parts = qualities[best]._asdict() | {
            "dissimilarity": float(dissimilarity.mean()),
            "difference": float(difference.mean()),
            "blockiness": float(damage[:, _BLOCKINESS].mean()),
            "realigned": float(np.mean(moved & (repeats < 1))),
            "shift_down": 2 * float(mode(down)),
            "shift_right": 2 * float(mode(right)),
        }
        return Score(qualities[best].mos, len(frames), parts, notes=notes)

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


def _compared(processed: Pyramid, source: Pyramid, area: Region | None) -> Measures:
    """The measures of a pair."""
    processed_r1, source_r1 = _within(processed.r1, area), _within(source.r1, area)
    if min(source_r1.shape) < spatial.MIN_R1_SIDE:
        return np.full(len(_OF_A_PAIR), nan)
    runs, similarity = _runs(processed_r1, source_r1), Fit.of(processed.r3, source.r3).similarity
    return np.array([*runs[runs[:, 1].argmin(), :2], spatial.blockiness(processed, source), similarity, *runs.ravel()])


def _runs(processed: Level, reference: Level) -> Measures:
    """A row for each coarse offset. Those that lead to one shift share the work."""
    shifts, source = spatial.shifts(processed, reference), spatial.gridded(reference)
    damage = {shift: spatial.local_damage(spatial.gridded(processed, shift), source) for shift in set(shifts)}
    return np.array([(*damage[shift], *shift) for shift in shifts])


def _rivals(pairs: Sequence[PicturePair], area: Region | None) -> Iterator[Measures]:
    """The places and measures of frames that fit clearly better than the join's pair. `pairs` has the latest first.

    They are the best earlier source of the latest processed frame, and the best earlier copy of the latest source.
    """
    earlier = range(1, len(pairs))
    for places in ([(0, back) for back in earlier], [(back, 0) for back in earlier]):
        fits = {}
        for processed_at, reference_at in places:
            (status, reference, processed, _), source = pairs[processed_at], pairs[reference_at].reference
            if status is Status.MATCHED and reference and processed and source:
                fit = Fit.of(processed.r3, source.r3)
                if fit.beats(Fit.of(processed.r3, reference.r3)):
                    fits[processed_at, reference_at] = fit
        if fits:
            best = min(fits, key=fits.__getitem__)
            yield np.array([*best, *_compared(pairs[best[0]].processed, pairs[best[1]].reference, area)])


def _realigned(window: Sequence[FramePair]) -> tuple[Measures, NDArray[np.bool_]]:
    """Each frame's measures against the source that the standard's search finds for it, and whether that is a rival.

    A frame for which it finds none stays with the join's.
    """
    rows = [np.full(_LENGTH, nan) if each.measures is None else each.measures for each in window]
    frames, moved = np.array([row[:_LENGTH] for row in rows]), np.zeros(len(rows), np.bool_)
    rivals = {}
    for at, row in enumerate(rows):
        for rival in row[_LENGTH:].reshape(-1, _RIVAL_LENGTH):
            processed, reference, frame = at - int(rival[0]), at - int(rival[1]), np.empty(_LENGTH)
            frame[_OF_A_PAIR] = rival[2:]
            # In a pan, R3 cannot tell a shift in space from one in time. The blocks, with the shift undone, can.
            if processed >= 0 and frame[_DIFFERENCE] < frames[processed, _DIFFERENCE]:
                rivals[Match(processed, reference, frame[_SIMILARITY])] = rival[2:]
    if rivals:
        paired = (at for at, pair in enumerate(window) if pair.status is Status.MATCHED)
        joined = [Match(at, at, frames[at, _SIMILARITY]) for at in paired if not isnan(frames[at, _SIMILARITY])]
        for match in filter(rivals.__contains__, aligned([*joined, *rivals])):
            frames[match.processed, _OF_A_PAIR], moved[match.processed] = rivals[match], True
    return frames, moved


def _is_known(pair: FramePair) -> bool:
    """Whether the displayed picture is known. One that the monitor lost is no fault of the link."""
    if pair.status is Status.MATCHED:
        return pair.measures is not None and not isnan(pair.measures[_LAG])
    if pair.status is Status.REPEATED:
        return pair.measures is not None and not np.isnan(pair.measures[[_LAG, _MOTION]]).all()
    return pair.status in (Status.MISSING, Status.EXTRA)


def _repeats(frames: Measures) -> Measures:
    """The standard looks at the processed side alone, and so would blame the link for a still picture in the source."""
    processed, reference = (np.nan_to_num(temporal.repetition(frames[:, at])) for at in (_MOTION, _SOURCE_MOTION))
    return processed * (1 - reference)


def _jumps(frames: Measures, repeats: Measures) -> Measures:
    """The motion at each frame, and after the last.

    Where the picture before a gap is no longer at hand, the reference's steps across the gap add up as a random walk.
    A hold that outlasts the window ends with a jump to the reference picture, or it would cost nothing.
    """
    jumps, behind = [], 0.0
    for (motion, source_motion, lag), repeat in zip(frames[:, _MOTION:_SIMILARITY].tolist(), repeats, strict=True):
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
