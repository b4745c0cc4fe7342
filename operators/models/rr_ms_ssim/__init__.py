"""MS-SSIM estimated from features alone: J.240's random projections, taken in a sample of SSIM's windows."""

from pydantic import Field

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Raster

from ..descriptor import Model, Options, Parameters
from .layout import MAX_BYTES, MIN_BYTES, SamplingLayout
from .method import RrMsSsimMethod


class RrMsSsimOptions(Options):
    max_kbit_per_s: float = Field(default=256, gt=0, le=100_000)


def _parameters(options: RrMsSsimOptions, raster: Raster) -> Parameters:
    size = min(int(1000 * options.max_kbit_per_s / 8 / raster.timebase.rate), MAX_BYTES)
    if size < MIN_BYTES:
        raise InputError(
            f"{options.max_kbit_per_s:g} kbit/s is too little for {float(raster.timebase.rate):g} frames/s: "
            "set a larger rr-ms-ssim.max_kbit_per_s"
        )
    return SamplingLayout.of(raster, payload_bytes=size).model_dump()


RR_MS_SSIM = Model(
    name="rr-ms-ssim",
    version=1,
    source="vqstream, after Wang, Simoncelli and Bovik (2003) and ITU-T J.240",
    unit="index",
    needs="features",
    history=lambda timebase: 0,
    columns=("index",),
    options=RrMsSsimOptions,
    parameters=_parameters,
    method=lambda parameters: RrMsSsimMethod(SamplingLayout.read(parameters)),
    higher_is_better=True,
    needs_whole_picture=True,
)
