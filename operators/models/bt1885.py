"""What the three models of ITU-R BT.1885 (03/2011) share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ..kernels.picture_cache import cached_per_picture
from ..kernels.plane_sums import sum_of_distances, sum_of_squares
from .descriptor import FixedSizeMethod, FrameContext, FramePair, Method, Model, Parameters, SlidingOptions
from .size import Size

_FORMATS = {(720, 486, 30): 525, (720, 480, 30): 525, (720, 576, 25): 625}
_SD_HEIGHT = 576
_CLIP_S = 8
_HD_ROW_STEP = 5


class Format(Size):
    """The parameters that all three models have."""

    @property
    def above_sd(self) -> bool:
        return self.height > _SD_HEIGHT

    def thinned(self, rows: slice) -> slice:
        """The rows used for a frame difference: above SD, one in five, which has as many pixels and both fields."""
        return slice(rows.start, rows.stop, _HD_ROW_STEP) if self.above_sd else rows

    def lines(self, timebase: Timebase) -> int | None:
        """525 or 625, where the pictures are of that system."""
        return _FORMATS.get((self.width, self.height, timebase.nominal))

    def range_notes(self, model: str, validated: Sequence[int], timebase: Timebase, frames: int) -> list[str]:
        """How a window of `frames` lies outside what the standard validated."""
        notes = []
        if self.lines(timebase) not in validated:
            notes.append(
                f"{model} is validated for SD at {' and '.join(map(str, validated))} lines only, "
                f"not for {self.width}x{self.height} at {timebase}"
            )
        if round(frames / timebase.rate) != _CLIP_S:
            notes.append(f"{model} is validated for windows of {_CLIP_S} s only")
        return notes


class UnsupportedRaster(FixedSizeMethod):
    """Stands in for a model that cannot run on these pictures: it says why, and the channel's other models go on."""

    def __init__(self, reason: str) -> None:
        self._score = Score(None, 0, notes=(reason,))

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        return b""

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        return self._score

    def pool(self, scores: Sequence[Score]) -> Score:
        return self._score


def annex_model(
    annex: str,
    *,
    version: int,
    options: type[SlidingOptions],
    method: Callable[[Parameters], Method],
    unit: str = "dB",
    history: Callable[[Timebase], int] = lambda timebase: 1,
) -> Model:
    return Model(
        name=f"bt1885{annex.lower()}",
        version=version,
        source=f"ITU-R BT.1885 (03/2011) Annex {annex}",
        unit=unit,
        needs="features",
        history=history,
        columns=(),
        options=options,
        parameters=_parameters,
        method=method,
        higher_is_better=unit == "dB",
    )


def _parameters(options: SlidingOptions, raster: Raster) -> Parameters:
    """The size, and all options but those of the windows, which only the join uses."""
    return {"width": raster.width, "height": raster.height} | options.model_dump(exclude={*SlidingOptions.model_fields})


def whole_number(value: object) -> object:
    """`--set` gives text, which pydantic does not convert for a choice among numbers."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def same_format(picture: Picture, other: Picture) -> bool:
    """Whether two pictures of one raster can be compared sample by sample. A feed may change its format."""
    return len({(each.bit_depth, each.chroma and each.chroma[0].shape) for each in (picture, other)}) == 1


def chroma_steps(picture: Picture) -> tuple[int, int]:
    """The rows and the columns of luma that one chroma sample covers."""
    assert picture.chroma
    (height, width), (rows, columns) = picture.luma.shape, picture.chroma[0].shape
    return round(height / rows), round(width / columns)


def neighbourhoods(blocks: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
    """The sum, or another combination, of each 3x3 neighbourhood in the last two axes."""
    down = combine(combine(blocks[..., :-2, :], blocks[..., 1:-1, :]), blocks[..., 2:, :])
    return np.asarray(combine(combine(down[..., :-2], down[..., 1:-1]), down[..., 2:]))


@cached_per_picture
def luma_change(picture: Picture, earlier: Picture, pixels: tuple[slice, slice]) -> tuple[float, float]:
    """The mean absolute and the RMS difference over some rows and columns, on the 8-bit scale."""
    now, before, level = picture.luma[pixels], earlier.luma[pixels], 1 << picture.bit_depth - 8
    return sum_of_distances(now, before) / now.size / level, (sum_of_squares(now, before) / now.size) ** 0.5 / level
