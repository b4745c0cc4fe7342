"""SSIM and MS-SSIM of luma."""

from collections.abc import Sequence

import numpy as np

from ...kernels.pyramid import halved_luma, pyramid
from ..descriptor import FramePair, Measures, Region
from ..picture_method import PicturePair
from ..pooling import MeanOfFrames, measures_in
from ..similarity import SCALES, SIDE, combine, scale_notes, scales_in
from ..size import Size
from .frame_by_frame import FrameByFrame, lumas
from .ssim_map import mean_term


class Ssim(MeanOfFrames, FrameByFrame):
    def __init__(self, size: Size) -> None:
        size.require("ssim", SIDE)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        x, y, bit_depth = lumas(pairs[-1], area)
        return np.array([mean_term(x, y, bit_depth, luminance=True) if scales_in(*x.shape) else np.nan])


class MsSsim(MeanOfFrames, FrameByFrame):
    """A frame's measures are its index, and how many scales gave it."""

    def __init__(self, size: Size) -> None:
        size.require("ms-ssim", SIDE)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        reference, processed, bit_depth = lumas(pairs[-1], area)
        if not (scales := scales_in(*reference.shape)):
            return np.array([np.nan, 0])
        pyramids = (
            pyramid(plane, scales, halved_luma(picture) if plane is picture.luma else None)
            for plane, picture in ((reference, pairs[-1].reference), (processed, pairs[-1].processed))
        )
        planes = enumerate(zip(*pyramids, strict=True), start=1)
        terms = [mean_term(x, y, bit_depth, luminance=scale == scales) for scale, (x, y) in planes]
        return np.array([combine(terms), scales])

    def notes(self, window: Sequence[FramePair]) -> tuple[str, ...]:
        return scale_notes("ms-ssim", min((int(row[1]) for row in measures_in(window)), default=SCALES))
