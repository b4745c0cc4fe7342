"""ITU-R BT.1885 (03/2011) Annex A: Yonsei University's model, a PSNR of a few pixels on edges."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BeforeValidator

from ..bt1885 import UnsupportedRaster, annex_model, whole_number
from ..descriptor import Method, Parameters, SlidingOptions
from .method import EdgeMethod
from .payload import MIN_HEIGHT, MIN_WIDTH, EdgeLayout


class AOptions(SlidingOptions):
    kbit_per_s: Annotated[Literal[15, 80, 256], BeforeValidator(whole_number)] = 80


def _method(parameters: Parameters) -> Method:
    layout = EdgeLayout.read(parameters)
    if layout.width < MIN_WIDTH or layout.height < MIN_HEIGHT:
        return UnsupportedRaster(
            f"bt1885a needs pictures of at least {MIN_WIDTH}x{MIN_HEIGHT}, not {layout.width}x{layout.height}"
        )
    return EdgeMethod(layout)


BT1885A = replace(annex_model("A", version=1, options=AOptions, method=_method), needs_whole_picture=True)
