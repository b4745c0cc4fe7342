"""One node's measures: a payload for each frame, and their summary for a window."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ..descriptor import FrameContext, FramePair, Measures, Method, Region
from . import noise, scenes, spatial

COLUMNS = (
    *("luma", "flicker", "dropped", "freeze", "black", "cut", "blockiness"),
    *(f"noise_{name}" for name in noise.Noise._fields),
    *(f"change_{name}" for name in scenes.Change._fields),
)
"""A payload has one number for each, and NaN where there is none."""
_NUMBER = np.dtype("<f4")
_PAYLOAD_BYTES = len(COLUMNS) * _NUMBER.itemsize
_FLAGS = ("dropped", "freeze", "black", "cut")
"""These are 0 or 1, and a window counts them. It takes the mean of the others."""

_CADENCE = 3
"""The most frames for which a sound feed shows one picture, as with film at 60 frames/s."""
HISTORY = _CADENCE + 1
_STILL_CELL_LEVELS, _STILL_MEAN_LEVELS = 4, 0.5
"""An encoder keeps changing a frozen picture, so each cell of its thumbnail may move this far, and their mean."""
_CUT_LEVELS, _CUT_RATIO = 8, 1.5
_BLACK_SHARE = 0.98
"""As in FFmpeg's `blackdetect`."""


class SignalMethod(Method):
    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        picture, earlier = pictures[-1], pictures[-2] if len(pictures) > 1 else None
        cells, luma = scenes.thumbnail(picture)
        dark_share, blockiness = spatial.survey(picture)
        values = {"luma": luma, "black": dark_share >= _BLACK_SHARE, "blockiness": blockiness}
        if estimates := noise.estimate(picture, earlier):
            values |= {f"noise_{name}": value for name, value in estimates._asdict().items()}
        if earlier:
            values |= _changes(pictures, cells, luma)
        return np.array([values.get(name) for name in COLUMNS], _NUMBER).tobytes()

    def accepts(self, payload: bytes) -> bool:
        if len(payload) != _PAYLOAD_BYTES:
            return False
        values = np.frombuffer(payload, _NUMBER)
        return not (np.isinf(values) | (values < 0)).any()

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * _PAYLOAD_BYTES * timebase.rate)

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        return np.frombuffer(b"".join(processed), _NUMBER).reshape(-1, len(COLUMNS)).astype(np.float64)

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        frames = np.array([moment.measures for moment in window if moment.measures is not None])
        if not frames.size:
            return Score(None, 0)
        faulty = (frames[:, COLUMNS.index("black")] > 0) | (frames[:, COLUMNS.index("freeze")] > 0)
        table = np.column_stack([~faulty, frames])
        return _summary(np.array([np.nansum(table, axis=0), np.sum(~np.isnan(table), axis=0)]))

    def pool(self, scores: Sequence[Score]) -> Score:
        tallies = [np.reshape(score.basis, (2, -1)) for score in scores if score.basis]
        return _summary(np.sum(tallies, axis=0)) if tallies else Score(None, 0)


def _changes(pictures: Sequence[Picture], cells: scenes.Thumbnail, luma: float) -> dict[str, float]:
    """The measures that look back. Pictures before the last two are read only at a likely freeze or cut."""
    before, luma_before = scenes.thumbnail(pictures[-2])

    @cache
    def back(frames: int) -> scenes.Thumbnail:
        return before if frames == 1 else scenes.thumbnail(pictures[-1 - frames])[0]

    change = scenes.change(cells, before)
    # A cut is a change that motion does not explain, and that stands out from the last few.
    recent = (scenes.residue(back(at), back(at + 1)) for at in range(1, len(pictures) - 1))
    still = (_is_still(cells - back(at)) for at in range(1, _CADENCE + 1))
    return {
        "flicker": abs(luma - luma_before),
        "dropped": not change.pixels and _same_luma(pictures[-1], pictures[-2]),
        "freeze": len(pictures) > _CADENCE and all(still),
        "cut": change.motion >= _CUT_LEVELS and all(change.motion >= _CUT_LEVELS + _CUT_RATIO * it for it in recent),
        **{f"change_{name}": value for name, value in change._asdict().items()},
    }


def _is_still(change: scenes.Thumbnail) -> bool:
    return bool(abs(change).max() <= _STILL_CELL_LEVELS and abs(change.mean()) <= _STILL_MEAN_LEVELS)


def _same_luma(picture: Picture, other: Picture) -> bool:
    shallow, deep = sorted((picture, other), key=lambda each: each.bit_depth)
    extra_bits = deep.bit_depth - shallow.bit_depth
    return np.array_equal(deep.luma, shallow.luma.astype(np.uint16) << extra_bits if extra_bits else shallow.luma)


def _summary(tally: Measures) -> Score:
    """From a row of sums and a row of counts: of the frames that are neither black nor frozen, then of each column."""
    (sound, frames), *columns = tally.T.tolist()
    parts: dict[str, float] = {}
    for name, (total, count) in zip(COLUMNS, columns, strict=True):
        if count:
            parts |= {f"{name}_frames": total} if name in _FLAGS else {name: total / count}
    return Score(100 * sound / frames, int(frames), parts, basis=tuple(tally.ravel().tolist()))
