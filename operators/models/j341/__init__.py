"""A full-reference opinion score for HD, with the structure of ITU-T J.341 (01/2011). It is not conformant."""

from pydantic import Field

from ...model import Method, Model, Parameters, SlidingOptions
from ..bt1885 import Declined, Size
from .method import COLUMNS, J341Method
from .spatial import MIN_R1_SIDE


class J341Options(SlidingOptions):
    window_s: float = Field(default=10, gt=0, le=60)


def _method(parameters: Parameters) -> Method:
    size, least = Size.read(parameters), 2 * MIN_R1_SIDE
    if min(size.width, size.height) < least:
        return Declined(f"j341 needs pictures of at least {least}x{least}, not {size.width}x{size.height}")
    return J341Method(size)


J341 = Model(
    name="j341",
    version=1,
    source="after ITU-T J.341 (01/2011)",
    unit="MOS",
    needs="pictures",
    history=lambda timebase: 2,
    columns=COLUMNS,
    options=J341Options,
    parameters=lambda options, raster: {"width": raster.width, "height": raster.height},
    method=_method,
)
