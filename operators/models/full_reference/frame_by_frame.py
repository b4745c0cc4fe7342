"""The base of the models that compare two pictures, and conversion of a pair to one area and bit depth."""

import numpy as np

from vqstream.schemas.picture import Plane

from ..descriptor import Region
from ..picture_method import PictureMethod, PicturePair
from ..size import Size


class FrameByFrame(PictureMethod):
    def __init__(self, size: Size) -> None:
        """Raises InputError where the model cannot score pictures of this size."""


def cropped(plane: Plane, area: Region | None) -> Plane:
    return plane[area.top : area.bottom, area.left : area.right] if area else plane


def deepened(plane: Plane, bit_depth: int, wanted: int) -> Plane:
    """The same levels in more bits."""
    return plane if bit_depth == wanted else np.left_shift(plane, wanted - bit_depth, dtype=np.uint16)


def lumas(pair: PicturePair, area: Region | None) -> tuple[Plane, Plane, int]:
    """The reference's and the processed luma inside `area`, at the greater of their bit depths, and that depth."""
    pictures = pair.reference, pair.processed
    bit_depth = max(picture.bit_depth for picture in pictures)
    reference, processed = (deepened(cropped(each.luma, area), each.bit_depth, bit_depth) for each in pictures)
    return reference, processed, bit_depth
