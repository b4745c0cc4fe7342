"""A full-reference opinion score for HD, with the structure of ITU-T J.341 (01/2011). It is not conformant."""

from pydantic import Field

from ..descriptor import Model, SlidingOptions
from ..size import Size
from .chosen import TIME_REACH
from .method import COLUMNS, J341Method


class J341Options(SlidingOptions):
    window_s: float = Field(default=10, gt=0, le=60)


J341 = Model(
    name="j341",
    version=1,
    source="after ITU-T J.341 (01/2011)",
    unit="MOS",
    needs="pictures",
    history=lambda timebase: TIME_REACH,
    columns=COLUMNS,
    options=J341Options,
    parameters=lambda options, raster: Size.of(raster).model_dump(),
    method=lambda parameters: J341Method(Size.read(parameters)),
    higher_is_better=True,
)
