"""The MPEG-2 and H.264 encoders, and the options that set each one's quantiser."""

import math
from collections.abc import Callable
from typing import NamedTuple

from vqstream.schemas.section import unknown

_LAMBDA_PER_STEP = 118  # FFmpeg's FF_QP2LAMBDA


class Codec(NamedTuple):
    name: str
    encoder: str
    decoder: str
    finest: float
    usual: float
    coarsest: float
    """Quantiser steps. Only their ratios mean the same to both encoders."""
    options: Callable[[float], dict[str, str]]
    reorder_delay: int
    """By how many frames decoding runs ahead of display."""
    trial_bits_per_pixel: tuple[float, ...]
    """For `fit`. Our choices: about 1 to 8 Mbit/s for MPEG-2 at SD, and 1.3 to 10 Mbit/s for H.264 at 1080i."""

    def clamp(self, quantiser: float) -> float:
        return max(self.finest, min(quantiser, self.coarsest))


def _h264(quantiser: float) -> dict[str, str]:
    """`stitchable` keeps the parameter sets the same at any quantiser. A scene cut gives an I picture but no IDR."""
    return {
        "preset": "veryfast",
        "crf": f"{4 + 6 * math.log2(quantiser):.3f}",  # H.264's step is 1 at QP 4, and doubles every 6
        "x264-params": "stitchable=1:pic-struct=1:keyint=1000:min-keyint=500",
    }


def _mpeg2(quantiser: float) -> dict[str, str]:
    """The stream's quantiser is a whole number. Trellis coding at a fixed lambda fills the gaps between them."""
    weight = str(round(_LAMBDA_PER_STEP * quantiser))
    return {"lmin": weight, "lmax": weight, "qmin": "1", "trellis": "1", "bf": "2", "g": "600"}


H264 = Codec(
    "h264", "libx264", "h264", 1, 11, 228, _h264, reorder_delay=2, trial_bits_per_pixel=(0.025, 0.05, 0.1, 0.2)
)
MPEG2 = Codec(
    "mpeg2", "mpeg2video", "mpeg2video", 1, 5, 60, _mpeg2, reorder_delay=1, trial_bits_per_pixel=(0.1, 0.2, 0.4, 0.8)
)


def codec_named(name: str) -> Codec:
    codecs = {codec.name: codec for codec in (MPEG2, H264)}
    if name not in codecs:
        raise unknown("codec", name, codecs)
    return codecs[name]
