"""Model B's method: from two nodes' block activities to VQ (Annex B, clause 4.2)."""

from collections.abc import Sequence
from statistics import fmean, mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score, Status
from vqstream.schemas.timecode import Timebase

from ..bt1885 import same_format
from ..descriptor import FrameContext, FramePair, Measures, Region
from ..pooling import MeanOfWindows, displayed_span, measures_in
from . import blocks, rules
from .payload import ActivityLayout, Header

_DELAYS = sorted(range(-rules.MAX_DELAY, rules.MAX_DELAY + 1), key=abs)
"""The smallest first, so that it wins a tie."""
_NO_FRAME = (
    f"bt1885b has no frame to score: it leaves out a run's first second, and {rules.CUT_FRAMES} frames from each cut"
)


class _ActivityPair(NamedTuple):
    """A reference frame, and the processed picture that was displayed for it."""

    reference: bytes
    displayed: bytes
    held: bool
    """Whether `displayed` is of an earlier frame, because this one is missing."""


class ActivityMethod(MeanOfWindows):
    def __init__(self, layout: ActivityLayout) -> None:
        self._layout = layout

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        layout, picture = self._layout, pictures[-1]
        after_silence = place.frame - place.timebase.nominal  # clause 4.1: nothing is sent in the first second
        sampled = after_silence >= 0 and after_silence % layout.step(place.timebase) == 0
        if place.first_node:
            return layout.write_reference(blocks.activity(picture)) if sampled else b""
        motion = blocks.motion(picture, pictures[0] if same_format(picture, pictures[0]) else picture)
        header = Header(sampled, rules.is_cut(motion), blocks.blockiness(picture))
        return layout.write_processed(header, blocks.activity(picture), rules.classify(blocks.skin(picture), motion))

    def accepts(self, payload: bytes) -> bool:
        return self._layout.accepts(payload)

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * self._layout.reference_bytes * timebase.rate / self._layout.step(timebase))

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        """Only the area, for `score`: the delay search needs more than one pair."""
        return np.tile(np.array(area or self._layout.region, float), (len(reference), 1))

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        layout = self._layout
        notes = tuple(layout.range_notes("bt1885b", [525], timebase, len(window)))
        frames, inside = self._timeline(window), self._inside(window)
        clear = self._clear_of_cuts(frames)
        samples = np.array([at for at in clear if layout.is_sample(frames[at].reference)])
        if not samples.size:
            return Score(None, 0, notes=(_NO_FRAME, *notes))
        reference = layout.activities([frames[at].reference for at in samples])[:, *inside]
        if not reference.size:
            return Score(None, 0, notes=("bt1885b has no block that both ends show", *notes))

        # By delay and sample: whether the picture then counts, and where it is among those that are unpacked.
        wanted = np.add.outer(_DELAYS, samples)
        paired = np.isin(wanted, clear)
        needed, partners = np.unique(np.where(paired, wanted, samples), return_inverse=True)
        payloads = [frames[at].displayed for at in needed]
        processed, kinds = layout.activities(payloads)[:, *inside], layout.kinds(payloads)[:, *inside]
        held = np.array([frames[at].held for at in needed])
        kinds[held] = rules.held(kinds[held])
        weights = rules.weights(processed, kinds)
        errors = np.array([np.mean(weights[at] * (reference - processed[at]) ** 2, axis=(1, 2)) for at in partners])

        best = _best_delays(errors, paired, samples // timebase.nominal)
        (scored,) = np.nonzero(paired[best, np.arange(len(samples))])
        chosen = best[scored], scored
        error = float(errors[chosen].mean())
        blockiness = fmean(layout.header(payloads[at]).blockiness for at in partners[chosen])
        impairment = rules.local_impairment(reference[scored], processed[partners[chosen]])
        value, parts = rules.quality(error, blockiness, impairment)
        parts |= {"weighted_error": error, "blocking": blockiness, "local_impairment": impairment}
        return Score(value, len(scored), parts | {"delay_frames": float(_DELAYS[mode(best)])}, notes=notes)

    def _timeline(self, window: Sequence[FramePair]) -> list[_ActivityPair]:
        frames, displayed = [], None
        for pair in displayed_span(window):
            if pair.status is not Status.MISSING:
                # A tap that is configured as the first node sends too little.
                displayed = pair.processed if len(pair.processed or b"") == self._layout.processed_bytes else None
            if pair.reference is not None and displayed:
                frames.append(_ActivityPair(pair.reference, displayed, held=pair.status is Status.MISSING))
        return frames

    def _clear_of_cuts(self, frames: Sequence[_ActivityPair]) -> list[int]:
        """All but the frames from a scene cut on (clause 4.2.3)."""
        clear, resume = [], 0
        for at, frame in enumerate(frames):
            if not frame.held and self._layout.header(frame.displayed).cut:
                resume = at + rules.CUT_FRAMES
            if at >= resume:
                clear.append(at)
        return clear

    def _inside(self, window: Sequence[FramePair]) -> tuple[slice, slice]:
        """The rows and columns of blocks that no undoing of a shift has padded."""
        areas = measures_in(window)
        if not areas:
            return slice(None), slice(None)
        top, left = (np.max(areas, axis=0)[[0, 2]].astype(int) - 1).clip(0) // blocks.SIDE
        bottom, right = (np.min(areas, axis=0)[[1, 3]].astype(int) // blocks.SIDE - 1).clip(0)
        return slice(top, bottom), slice(left, right)


def _best_delays(errors: Measures, paired: NDArray[np.bool_], seconds: NDArray[np.int64]) -> NDArray[np.intp]:
    """For each sample, the delay that gives its second the least mean error (clause 4.2.8)."""
    best = np.empty(len(seconds), np.intp)
    for second in np.unique(seconds):
        within = seconds == second
        best[within] = np.ma.masked_array(errors, ~paired)[:, within].mean(axis=1).argmin()
    return best
