"""Where a processed picture lies on its reference's raster, and the places that are worth trying."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from vqstream.schemas.features import MAX_SHIFT
from vqstream.schemas.picture import PictureFormat

from ..models.descriptor import Region
from .geometry import MAX_SCALE

Size = tuple[int, int]

_ZOOMS = 0.94 ** np.arange(-19, 20)
"""As far as 9:16 inside 16:9. From one to the next, the picture's edge moves by half a signature's cell."""
_OFFSETS = 12
_SMALLEST = 0.25


class Framing(NamedTuple):
    """The `source` region of a processed picture shows the `target` region of the raster."""

    source: Region
    target: Region


class Overhang(NamedTuple):
    """How far each edge of a processed picture lies outside its reference's.

    Above zero that is bars or padding, in the picture's own pixels. Below, it is what was cut, in the raster's.
    """

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0

    def framing(self, picture: Size, raster: Size) -> Framing | None:
        """None where too little would be left."""
        regions = []
        for (width, height), sign in ((picture, 1), (raster, -1)):
            top, bottom, left, right = (max(0, sign * edge) for edge in self)
            if top + bottom > (1 - _SMALLEST) * height or left + right > (1 - _SMALLEST) * width:
                return None
            regions.append(Region(top, height - bottom, left, width - right))
        return Framing(*regions)

    def is_slight(self, raster: Size) -> bool:
        """Whether it is within the shift and scale that calibration by profiles finds."""
        axes = (self.left, self.right, raster[0]), (self.top, self.bottom, raster[1])
        return all(
            abs(start - end) <= 2 * MAX_SHIFT + 2 and abs(start + end) <= MAX_SCALE * side + 2
            for start, end, side in axes
        )

    @property
    def oddity(self) -> int:
        """Subsampled chroma keeps edges on even lines, and most pictures are centred."""
        return 2 * sum(edge % 2 for edge in self) + (self.top != self.bottom) + (self.left != self.right)

    def surroundings(self) -> Iterator["Overhang"]:
        """Itself, and with any of its edges moved by one line."""
        return map(Overhang._make, product(*((edge, edge - 1, edge + 1) for edge in self)))

    def neighbours(self, step: int) -> Iterator["Overhang"]:
        """With one edge moved, or two opposite ones."""
        for start, end in product((0, step, -step), repeat=2):
            if start or end:
                yield self._replace(top=self.top + start, bottom=self.bottom + end)
                yield self._replace(left=self.left + start, right=self.right + end)


def usual_overhangs(reference: PictureFormat, processed: PictureFormat, raster: Size) -> list[Overhang]:
    """What the two formats suggest: the picture is centred, or is padded or cut at its right and bottom."""
    spans = _spans(reference, processed)
    return [Overhang(), *(_placed(span, (at, at), processed, raster) for at in (0.5, 0) for span in spans)]


def other_overhangs(reference: PictureFormat, processed: PictureFormat, raster: Size) -> Iterator[Overhang]:
    """Off the centre, and at other scales. The true one lies near one of these."""
    own, spans = (processed.width, processed.height), _spans(reference, processed)
    for span in spans:
        steps = (min(_OFFSETS, round(32 * abs(1 - length / side))) for length, side in zip(span, own, strict=True))
        for across, down in product(*(np.linspace(0, 1, count + 1) for count in steps)):
            yield _placed(span, (across, down), processed, raster)
    for zoom in _ZOOMS:
        zoomed = [(width * zoom, height * zoom) for width, height in (own, spans[-1])]
        for span in (*zoomed, (own[0] * zoom, own[1]), (own[0], own[1] * zoom)):
            yield _placed(span, (0.5, 0.5), processed, raster)


def _spans(reference: PictureFormat, processed: PictureFormat) -> list[tuple[float, float]]:
    """The reference's size in processed pixels: unscaled, and scaled to fit with square pixels and as it is shown."""
    width, height = processed.width, processed.height
    aspects = [(reference.width / reference.height, width / height)]
    aspects.append((reference.aspect or aspects[0][0], processed.aspect or aspects[0][1]))
    fits = (
        span for wanted, own in aspects for span in ((width * wanted / own, height), (width, height * own / wanted))
    )
    return [(reference.width, reference.height), *fits]


def _placed(span: tuple[float, float], place: tuple[float, float], processed: PictureFormat, raster: Size) -> Overhang:
    """`place` is the share of the difference in size that lies at the left, and at the top."""
    edges = []
    for length, share, side, raster_side in zip(span, place, processed[:2], raster, strict=True):
        spare = side - length
        spare = round(spare if spare > 0 else spare * raster_side / length)
        edges.append((start := int(spare * share), spare - start))
    return Overhang(*edges[1], *edges[0])
