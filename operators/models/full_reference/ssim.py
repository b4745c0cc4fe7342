"""SSIM and MS-SSIM of luma."""

from collections.abc import Sequence

import numpy as np

from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ...kernels.pyramid import halved_luma, pyramid
from ..descriptor import FramePair, Measures, Region
from ..picture_method import PicturePair
from ..pooling import mean_score
from ..similarity import SCALES, check_window_fits, combine, scale_notes, scales_in
from ..size import Size
from .frame_by_frame import FrameByFrame, lumas
from .ssim_map import mean_term


class Ssim(FrameByFrame):
    def __init__(self, size: Size) -> None:
        check_window_fits("ssim", size.width, size.height)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        ours, theirs, bit_depth = lumas(pairs[-1], area)
        return np.array([mean_term(ours, theirs, bit_depth, luminance=True) if scales_in(*ours.shape) else np.nan])


class MsSsim(FrameByFrame):
    """A frame's measures are its index, and how many scales gave it."""

    def __init__(self, size: Size) -> None:
        check_window_fits("ms-ssim", size.width, size.height)

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        ours, theirs, bit_depth = lumas(pairs[-1], area)
        if not (scales := scales_in(*ours.shape)):
            return np.array([np.nan, 0])
        pyramids = (
            pyramid(plane, scales, halved_luma(picture) if plane is picture.luma else None)
            for plane, picture in ((ours, pairs[-1].reference), (theirs, pairs[-1].processed))
        )
        planes = enumerate(zip(*pyramids, strict=True), start=1)
        terms = [mean_term(x, y, bit_depth, luminance=scale == scales) for scale, (x, y) in planes]
        return np.array([combine(terms), scales])

    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score:
        scales = min((int(moment.measures[1]) for moment in window if moment.measures is not None), default=SCALES)
        return mean_score(window, scale_notes("ms-ssim", scales))
