"""Maps the signatures of a link's two ends onto each other, where one is cut or has another transfer function."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import SIGNATURE_GRID, FeatureBatch

from ..kernels import signature
from ..kernels.packing import pack
from ..models.descriptor import Region
from .cell_fit import cells_inside
from .colour import HLG, PQ, hdr_levels
from .formats import area_of, transfers_differ
from .framing import Size

SignatureMap = Callable[[bytes], bytes]
_Table = NDArray[np.int64]

_CACHED = 4096
"""An aligner that searches reads each frame of its horizon many times."""


def mapping(reference: FeatureBatch, processed: FeatureBatch) -> tuple[SignatureMap, SignatureMap] | None:
    """For the reference's signatures and for the processed ones. None where they can be compared as they are."""
    one, other = reference.format, processed.format
    if one is None and other is None:
        return None
    transfers = (one.transfer, other.transfer) if one and other and transfers_differ(one, other) else None
    areas = area_of(reference), area_of(processed)
    if areas[0] == areas[1] and not transfers:
        return None
    rasters = ((batch.raster.width, batch.raster.height) for batch in (reference, processed))
    return _maps(tuple(zip(areas, rasters, strict=True)), transfers)


@lru_cache(maxsize=16)
def _maps(
    areas: tuple[tuple[Region | None, Size], ...], transfers: tuple[int, int] | None
) -> tuple[SignatureMap, SignatureMap]:
    inside = np.ones((SIGNATURE_GRID, SIGNATURE_GRID), bool)
    for area, raster in areas:
        inside &= cells_inside(area, raster) if area else True
    # The cells that both ends fill are spread over the grid. Blanking the others would make any two pictures alike.
    rows, columns = (_spread(np.flatnonzero(inside.any(axis=axis))) for axis in (1, 0))
    cells = (rows[:, None] * SIGNATURE_GRID + columns).ravel()
    target = transfers and (PQ if PQ in transfers else HLG)
    reference, processed = (
        lru_cache(_CACHED)(partial(_mapped, cells, _levels(source, target))) for source in transfers or (None, None)
    )
    return reference, processed


def _spread(lines: _Table) -> _Table:
    every = np.arange(SIGNATURE_GRID)
    return lines[every * len(lines) // SIGNATURE_GRID] if len(lines) else every


def _levels(source: int | None, target: int | None) -> _Table:
    steps = np.arange(1 << signature.BITS)
    if source is None or target is None or source == target:
        return steps
    return np.rint(hdr_levels(steps / signature.STEPS_PER_LEVEL, source, target) * signature.STEPS_PER_LEVEL).astype(
        int
    )


def _mapped(cells: _Table, levels: _Table, packed: bytes) -> bytes:
    return pack(levels[signature.read([packed])[0, cells]], signature.BITS)
