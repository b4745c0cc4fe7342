"""ITU-R BT.1885 (03/2011) Annex B: NEC's model, a PSNR of the activity in blocks, weighted for what viewers notice."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from ..bt1885 import UnsupportedRaster, size_and_options, whole_number
from ..descriptor import Method, Model, Parameters, SlidingOptions
from .method import ActivityMethod
from .payload import ActivityLayout


class BOptions(SlidingOptions):
    kbit_per_s: Annotated[Literal[80, 256], BeforeValidator(whole_number)] = 256


def _method(parameters: Parameters) -> Method:
    layout = ActivityLayout.read(parameters)
    if not layout.blocks:
        return UnsupportedRaster(f"bt1885b needs pictures of at least 33x49, not {layout.width}x{layout.height}")
    return ActivityMethod(layout)


BT1885B = Model(
    name="bt1885b",
    version=1,
    source="ITU-R BT.1885 (03/2011) Annex B",
    unit="dB",
    needs="features",
    history=lambda timebase: 1,
    columns=(),
    options=BOptions,
    parameters=size_and_options,
    method=_method,
    higher_is_better=True,
)
