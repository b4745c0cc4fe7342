"""What the models that compare two pictures share: their parameters, and bringing a pair to one form."""

from collections.abc import Sequence

import numpy as np

from vqstream.schemas.picture import Plane
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ..descriptor import FramePair, Region
from ..picture_method import PictureMethod, PicturePair
from ..pooling import mean_score, pool_means
from ..size import Size


class FrameByFrame(PictureMethod):
    """Each frame has one value, and a window the mean of them."""

    def __init__(self, size: Size) -> None:
        """Raises InputError where the model cannot score pictures of this size."""

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        return mean_score(window)

    def pool(self, scores: Sequence[Score]) -> Score:
        return pool_means(scores)


def cropped(plane: Plane, area: Region | None) -> Plane:
    return plane[area.top : area.bottom, area.left : area.right] if area else plane


def deepened(plane: Plane, bit_depth: int, wanted: int) -> Plane:
    """The same levels in more bits."""
    return plane if bit_depth == wanted else np.left_shift(plane, wanted - bit_depth, dtype=np.uint16)


def lumas(pair: PicturePair, area: Region | None) -> tuple[Plane, Plane, int]:
    """The reference's and the processed luma inside `area`, at the greater of their bit depths, and that depth."""
    pictures = pair.reference, pair.processed
    bit_depth = max(picture.bit_depth for picture in pictures)
    ours, theirs = (deepened(cropped(each.luma, area), each.bit_depth, bit_depth) for each in pictures)
    return ours, theirs, bit_depth
