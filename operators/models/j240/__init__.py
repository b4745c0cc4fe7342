"""ITU-T J.240 (06/2004): PSNR estimated from one spread-spectrum coefficient per block."""

from pydantic import Field, field_validator

from vqstream.schemas.picture import Raster

from ..descriptor import Model, Options, Parameters
from .grid import BLOCKS, Grid, parse_block
from .method import J240Method


class J240Options(Options):
    threshold: float | None = 25
    """Our choice, well below good encodes: docs/benchmarks.md has their scores."""
    block: str = "auto"
    """`WIDTHxHEIGHT`, or `auto` for the smallest block that stays within `max_kbit_per_s`."""
    max_kbit_per_s: float = Field(default=400, gt=0)

    @field_validator("block")
    @classmethod
    def _check_block(cls, block: str) -> str:
        return block if block == "auto" else "{}x{}".format(*parse_block(block))


def _parameters(options: J240Options, raster: Raster) -> Parameters:
    blocks = BLOCKS if options.block == "auto" else [options.block]
    grids = [Grid.of(raster, block=block) for block in blocks]
    within = (grid for grid in grids if grid.bit_rate(raster.timebase) <= 1000 * options.max_kbit_per_s)
    return next(within, grids[-1]).model_dump()


J240 = Model(
    name="j240",
    version=1,
    source="ITU-T J.240 (06/2004)",
    unit="dB",
    needs="features",
    history=lambda timebase: 0,
    columns=("mse", "psnr", "active_psnr"),
    options=J240Options,
    parameters=_parameters,
    method=lambda parameters: J240Method(Grid.read(parameters)),
    higher_is_better=True,
)
