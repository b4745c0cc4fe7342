"""ITU-R BT.1885 (03/2011) Annex C: NTIA's fast low-bandwidth VQM."""

from pydantic import Field

from ..bt1885 import UnsupportedRaster, annex_model
from ..descriptor import Method, Parameters, SlidingOptions
from .area import MIN_BLOCKS
from .method import MIN_SECONDS, VqmMethod, frames_per_second
from .payload import VqmLayout

_MAX_BLOCKS = 4000
"""Those of 2560x1440. A chain's last node answers two others, and both answers to a second must fit in one record."""


class COptions(SlidingOptions):
    window_s: float = Field(default=8, ge=MIN_SECONDS, le=30)  # NTIA's limits


def _method(parameters: Parameters) -> Method:
    layout = VqmLayout.read(parameters)
    area, size = layout.area, f"{layout.width}x{layout.height}"
    if min(area.rows, area.columns) < MIN_BLOCKS:
        return UnsupportedRaster(f"bt1885c needs at least 3x3 blocks of 30x30 and a margin, not {size}")
    if area.blocks > _MAX_BLOCKS:
        return UnsupportedRaster(f"bt1885c takes up to 2560x1440, not {size}: set a smaller raster")
    return VqmMethod(layout)


BT1885C = annex_model("C", version=1, options=COptions, method=_method, unit="VQM", history=frames_per_second)
