"""Reads one upstream node's records ahead of the pairing, and keeps the latest for their signatures."""

from collections import deque
from collections.abc import Iterable

from vqstream.schemas.features import FeatureBatch

from ...calibration.cell_fit import ReferenceCells, cells_inside, signature_cells
from ...calibration.formats import area_of
from ...models.descriptor import Region
from .extractor import Fetch


class Lookahead:
    """A `Fetch` that gives the same records as the one that it wraps."""

    def __init__(self, fetch: Fetch, node: str, kept_s: float) -> None:
        self._fetch, self.node, self._kept_s = fetch, node, kept_s
        self._ahead: deque[FeatureBatch] = deque()
        self._signatures: deque[bytes] = deque()
        self.latest: FeatureBatch | None = None

    def __call__(self, node: str, wait: bool) -> FeatureBatch | None:
        if node != self.node:
            return self._fetch(node, wait)
        return self._ahead.popleft() if self._ahead or self._read(wait=wait) else None

    def read_ahead(self, seconds: float, *, wait: bool) -> None:
        lacking_s = seconds - _duration_s(self._ahead)
        while lacking_s > 0 and (batch := self._read(wait=wait)):
            lacking_s -= _duration_s([batch])

    def references(self, *, curved: bool) -> ReferenceCells | None:
        if not (self.latest and self._signatures):
            return None
        size = self.latest.raster.width, self.latest.raster.height
        inside = cells_inside(area_of(self.latest) or Region.whole(*size), size)
        return ReferenceCells(signature_cells(self._signatures), inside, curved=curved)

    def _read(self, *, wait: bool) -> FeatureBatch | None:
        if batch := self._fetch(self.node, wait):
            self._ahead.append(batch)
            latest, self.latest = self.latest, batch
            if latest is None or (latest.raster, area_of(latest)) != (batch.raster, area_of(batch)):
                self._signatures = deque(maxlen=batch.raster.timebase.frames(self._kept_s))
            self._signatures += batch.signatures
        return batch


def _duration_s(batches: Iterable[FeatureBatch]) -> float:
    return sum(batch.raster.timebase.duration_us(len(batch.labels)) for batch in batches) / 1e6
