"""What the three models of ITU-R BT.1885 (03/2011) share."""

from collections.abc import Sequence

from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ..kernels.picture_cache import cached_per_picture
from ..kernels.plane_sums import sum_of_distances, sum_of_squares
from .descriptor import FrameContext, FramePair, Method, Parameters, SlidingOptions
from .size import Size

_FORMATS = {(720, 486, 30): 525, (720, 480, 30): 525, (720, 576, 25): 625}
_SD_HEIGHT = 576
_CLIP_S = 8
_HD_ROW_STEP = 5


class Format(Size):
    """The parameters of every model here."""

    @property
    def above_sd(self) -> bool:
        return self.height > _SD_HEIGHT

    def thinned(self, rows: slice) -> slice:
        """The rows to take for a mean of change: above SD, one in five, which has as many pixels and both fields."""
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


class UnsupportedRaster(Method):
    """Stands in for a model that cannot run on these pictures: it says why, and the channel's other models go on."""

    def __init__(self, reason: str) -> None:
        self._score = Score(None, 0, notes=(reason,))

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        return b""

    def accepts(self, payload: bytes) -> bool:
        return not payload

    def bit_rate(self, timebase: Timebase) -> float:
        return 0

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        return self._score

    def pool(self, scores: Sequence[Score]) -> Score:
        return self._score


def size_and_options(options: SlidingOptions, raster: Raster) -> Parameters:
    """The parameters of a model here: all its options but those of its windows, which only the join uses."""
    return {"width": raster.width, "height": raster.height} | options.model_dump(exclude={*SlidingOptions.model_fields})


def whole_number(value: object) -> object:
    """`--set` gives text, which pydantic does not convert for a choice among numbers."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def same_format(picture: Picture, other: Picture) -> bool:
    """Whether two pictures of one raster can be compared sample by sample. A feed may change its format."""
    ours, theirs = ((each.bit_depth, each.chroma and each.chroma[0].shape) for each in (picture, other))
    return ours == theirs


def chroma_steps(picture: Picture) -> tuple[int, int]:
    """The rows and the columns of luma that one chroma sample covers."""
    assert picture.chroma
    (height, width), (rows, columns) = picture.luma.shape, picture.chroma[0].shape
    return round(height / rows), round(width / columns)


@cached_per_picture
def luma_change(picture: Picture, earlier: Picture, pixels: tuple[slice, slice]) -> tuple[float, float]:
    """The mean absolute and the RMS difference over some rows and columns, on the 8-bit scale."""
    now, before, level = picture.luma[pixels], earlier.luma[pixels], 1 << picture.bit_depth - 8
    return sum_of_distances(now, before) / now.size / level, (sum_of_squares(now, before) / now.size) ** 0.5 / level
