"""No-reference signal checks at one node: flicker, repeats, noise, cuts, black, freezes and blocking."""

from vqstream.schemas.section import Section

from ..descriptor import Method, Model, Options, Parameters
from .method import COLUMNS, HISTORY, SignalMethod


def _method(parameters: Parameters) -> Method:
    Section.read(parameters)
    return SignalMethod()


SIGNAL = Model(
    name="signal",
    version=1,
    source="after Popovych (2017), section 2.4.7",
    unit="%",
    needs="one node",
    history=lambda timebase: HISTORY,
    columns=COLUMNS,
    options=Options,
    parameters=lambda options, raster: {},
    method=_method,
)
