"""ITU-R BT.1885 (03/2011) Annex B: NEC's model, a PSNR of the activity in blocks, weighted for what viewers notice."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from ..bt1885 import UnsupportedRaster, annex_model, whole_number
from ..descriptor import Method, Parameters, SlidingOptions
from .method import ActivityMethod
from .payload import ActivityLayout


class BOptions(SlidingOptions):
    kbit_per_s: Annotated[Literal[80, 256], BeforeValidator(whole_number)] = 256


def _method(parameters: Parameters) -> Method:
    layout = ActivityLayout.read(parameters)
    if not layout.blocks:
        return UnsupportedRaster(f"bt1885b needs pictures of at least 33x49, not {layout.width}x{layout.height}")
    return ActivityMethod(layout)


BT1885B = annex_model("B", version=1, options=BOptions, method=_method)
