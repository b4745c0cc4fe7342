"""The signal model's method: each frame's measures, and their summary over a window."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score

from ..descriptor import FixedSizeMethod, FrameContext, Measures, Region
from ..pooling import SumOfFrames
from . import noise, scenes, spatial

COLUMNS = (
    *("luma", "flicker", "dropped", "freeze", "black", "cut", "blockiness"),
    *(f"noise_{name}" for name in noise.Noise._fields),
    *(f"change_{name}" for name in scenes.Change._fields),
)
"""A payload has one number for each, and NaN where there is none."""
_NUMBER = np.dtype("<f4")
_FLAGS = ("dropped", "freeze", "black", "cut")
"""These are 0 or 1, and a window counts them. It averages the others."""

_CADENCE = 3
"""The most frames for which a healthy feed displays one picture, as with film at 60 frames/s."""
HISTORY = _CADENCE + 1
_STILL_CELL_LEVELS, _STILL_MEAN_LEVELS = 4, 0.5
"""An encoder keeps changing a frozen picture, so each cell of its thumbnail may move this far, and their mean."""
_CUT_LEVELS, _CUT_RATIO = 8, 1.5
_BLACK_SHARE = 0.98
"""As in FFmpeg's `blackdetect`."""


class SignalMethod(SumOfFrames, FixedSizeMethod):
    payload_bytes = len(COLUMNS) * _NUMBER.itemsize

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        picture, earlier = pictures[-1], pictures[-2] if len(pictures) > 1 else None
        cells, luma = scenes.thumbnail(picture)
        dark_share, blockiness = spatial.darkness_and_blockiness(picture)
        values = {"luma": luma, "black": dark_share >= _BLACK_SHARE, "blockiness": blockiness}
        if estimates := noise.estimate(picture, earlier):
            values |= {f"noise_{name}": value for name, value in estimates._asdict().items()}
        if earlier:
            values |= _changes(pictures, cells, luma)
        return np.array([values.get(name) for name in COLUMNS], _NUMBER).tobytes()

    def accepts(self, payload: bytes) -> bool:
        if not super().accepts(payload):
            return False
        values = np.frombuffer(payload, _NUMBER)
        return not (np.isinf(values) | (values < 0)).any()

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        return np.frombuffer(b"".join(processed), _NUMBER).reshape(-1, len(COLUMNS)).astype(np.float64)

    def sums(self, measures: Measures) -> Measures:
        """Totals and then counts: of the frames that are neither black nor frozen, and of each column."""
        faulty = (measures[:, COLUMNS.index("black")] > 0) | (measures[:, COLUMNS.index("freeze")] > 0)
        table = np.column_stack([~faulty, measures])
        return np.concatenate([np.nansum(table, axis=0), np.sum(~np.isnan(table), axis=0)])

    def summarise(self, sums: Measures, frames: int) -> Score:
        (good, _), *columns = sums.reshape(2, -1).T.tolist()
        parts: dict[str, float] = {}
        for name, (total, count) in zip(COLUMNS, columns, strict=True):
            if count:
                parts |= {f"{name}_frames": total} if name in _FLAGS else {name: total / count}
        return Score(100 * good / frames, frames, parts, basis=tuple(sums.tolist()))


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
