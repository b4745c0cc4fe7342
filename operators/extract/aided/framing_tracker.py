"""Follows how a tap's pictures lie on those of the node before it: with bars or padding, cut, or turned."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

from vqstream.schemas.picture import Picture, PictureFormat, Shape
from vqstream.schemas.timecode import Timebase

from ...calibration.cell_fit import MIN_VARIANCE, Cells, ReferenceCells, SummedArea, cells_inside, signature_cells
from ...calibration.colour_check import ColourCheck
from ...calibration.estimate import QUORUM
from ...calibration.formats import aspects_differ, framing_in_doubt, transfers_differ, turn_in_words
from ...calibration.framing import Framing, Size
from ...calibration.framing_search import PROMISING, Finding, FramingSearch, dark_edges, may_be_covered
from ...calibration.geometry import MIN_SIDE
from ...calibration.orientation import Orientation
from ...kernels.signature import sign
from ...models.descriptor import Region
from .lookahead import Lookahead

_CHECK_S, _SAMPLE_S, _LONGEST_REST_S = 1, 0.25, 30
_AHEAD_S = 1
_USUAL_ERROR, _UNUSUAL = 0.07, 3
"""What ordinary coding leaves, and how many times a link's usual error calls for a search."""
_FADE, _RICHER = 2, 8
"""A picture with this many times the contrast of a sample takes its place, or calls for another search."""


class FramingTracker:
    def __init__(self, upstream: Lookahead, shape: Shape | None, horizon_s: float, *, live: bool) -> None:
        """`shape` is the channel's, if it names one."""
        self.upstream, self._shape, self._horizon_s, self._live = upstream, shape, horizon_s, live
        self.reference: PictureFormat | None = None
        """The format of the node before, once it has been heard from."""
        self.raster = 0, 0
        """The size on which a framing places the pictures."""
        self.finding: Finding | None = None
        """None until pictures have been compared."""
        self.colour = ColourCheck()
        self._own = PictureFormat(0, 0)
        self._sizes: object = None
        """Those for which the findings hold."""
        self._samples: list[tuple[Picture, float]] = []
        """Each with its contrast: the variance of its signature."""
        self._contrast = 0.0
        """The most that the last search had."""
        self._due, self._rest_s, self._usual_error = 0, _SAMPLE_S, _USUAL_ERROR
        self._held_at: int | None = None
        """The frame that was last examined, if the finding held there."""
        self._dark_edges = self._searched_edges = False, False

    @property
    def in_doubt(self) -> bool:
        """Whether there can be no score until pictures have been compared."""
        if self.finding or not (reference := self.reference):
            return False
        return framing_in_doubt(reference, self._own) or self.colour.transfer_in_doubt(reference, self._own)

    @property
    def checked(self) -> bool:
        """Whether the pictures are known to fit. Black edges may yet prove to be bars, once the scene is brighter."""
        return self.finding is not None and self._dark_edges == self._searched_edges

    @property
    def sampling(self) -> bool:
        return bool(self._samples)

    @property
    def size(self) -> Size:
        """Of the pictures that the finding is for."""
        return self._own[:2]

    @property
    def framing(self) -> Framing | None:
        """None where the pictures need no more than scaling."""
        finding, reference = self.finding, self.reference
        if not finding or finding.orientation or not reference:
            return None
        needed = finding != Finding() or framing_in_doubt(reference, self._own)
        return finding.overhang.framing(self._own[:2], self.raster) if needed else None

    def restart(self, upstream: Lookahead) -> None:
        """For a second reading of the same input, to which the findings apply from the start."""
        self.upstream, self._samples, self._due, self._rest_s = upstream, [], 0, _SAMPLE_S

    def add(
        self, number: int, scaled: Picture, own: PictureFormat, timebase: Timebase, picture: Callable[[], Picture]
    ) -> None:
        """`picture` gives frame `number` at its own size and in the reference's matrix. It is seldom called."""
        self._own = own
        first_try = self.upstream.latest is None and not self._due
        self._read_ahead(0 if self.upstream.latest else _AHEAD_S, wait=first_try and not self._live)
        if not self.reference:
            self._due = number + 1
            return
        before, self._dark_edges = self._dark_edges, dark_edges(scaled.luma, scaled.bit_depth)
        if before != self._dark_edges:  # bars may have come or gone
            self._searched_edges = False, False
            if self._held_at is not None:
                self._due = min(self._due, self._held_at + timebase.frames(_SAMPLE_S))
        if number >= self._due:
            self._held_at = None
            self._due = number + timebase.frames(self._examine(number, picture()))

    def conclude(self) -> None:
        """Search with the samples at hand, since no more will come."""
        if self._samples:
            self._search()

    def describe(self, own: PictureFormat) -> tuple[PictureFormat, tuple[str, ...]]:
        """The format of pictures that have been given the `framing`, and the notes on that."""
        reference, finding, framing = self.reference, self.finding or Finding(), self.framing
        if not reference:
            return own, ()
        notes = self.colour.notes(reference, self._own, self.upstream.node)
        orientation = int(Orientation(reference.orientation).then(finding.orientation))
        own = own._replace(transfer=self.colour.transfer(reference, own), orientation=orientation)
        if finding.orientation:
            notes += (f"its picture is that of {self.upstream.node} {turn_in_words(finding.orientation)}",)
        if aspects_differ(reference, own) and self.finding == Finding():
            notes += (
                f"it is shown at {own.aspect:.2f}:1 and {self.upstream.node} at {reference.aspect:.2f}:1, but holds "
                "the same picture: their aspect ratios are ignored",
            )
        if not framing:
            as_before = not framing_in_doubt(reference, own) and (self._shape or own[:2] == self.raster)
            return own._replace(fitted=reference.fitted, area=reference.area) if as_before else own, notes
        whole, shown = Region.whole(*self.raster), finding.matte or framing.target
        area = shown.intersection(Region(*reference.area or whole))
        own = own._replace(width=reference.width, height=reference.height, aspect=reference.aspect, fitted=True)
        return own._replace(area=area if area != whole and min(area.size) > 0 else None), notes + self._notes(framing)

    def _notes(self, framing: Framing) -> tuple[str, ...]:
        assert self.finding
        notes, node, (width, height) = [], self.upstream.node, self._own[:2]
        if framing.source.size != (width, height):
            notes.append(
                f"its bars or padding are cropped: of its {width}x{height}, the area that it shares with {node} is "
                f"{framing.source}"
            )
        if (shown := self.finding.matte or framing.target).size != self.raster:
            how = "bars cover a part of" if self.finding.matte else "it is cut from"
            notes.append(f"{how} the picture of {node}: only their common area is scored, {shown} of the raster")
        return tuple(notes)

    def _read_ahead(self, seconds: float, *, wait: bool) -> None:
        """The reference changes only here, and a finding for another size goes with it."""
        if seconds:
            self.upstream.read_ahead(seconds, wait=wait)
        if latest := self.upstream.latest:
            shape = self._shape or latest.raster
            self.raster = shape.width, shape.height
            self.reference = latest.format or PictureFormat(latest.raster.width, latest.raster.height)
            if (latest.raster.width, latest.raster.height) != self.raster:
                self.reference = self.reference._replace(area=None)
            if self._sizes != (sizes := (self.size, self.reference[:2], self.raster)):
                self._sizes, self.finding, self._samples, self._due, self._rest_s = sizes, None, [], 0, _SAMPLE_S

    def _examine(self, number: int, picture: Picture) -> float:
        """Returns the seconds until the next picture is due."""
        self._read_ahead(_AHEAD_S, wait=False)
        if (contrast := float(signature_cells([sign(picture)]).var())) < MIN_VARIANCE:
            return _SAMPLE_S
        assert self.reference
        if min(*self.size, *self.reference[:2], *self.raster) < MIN_SIDE:
            self.finding = Finding()
            return _LONGEST_REST_S
        matrices = self.colour.matrices(self.reference, self._own)
        # A search holds up a live tap, so it waits out what may be a fault until that has had its alarm.
        may_be_fault = self._live and self.checked
        if (may_be_fault or not self._samples) and (
            self._holds(picture, contrast) or matrices != self.colour.matrices(self.reference, self._own)
        ):
            self._samples = []
            self.finding, self._rest_s, self._held_at = self.finding or Finding(), _SAMPLE_S, number
            return _CHECK_S
        rising = contrast > _FADE * self._samples[0][1] if self._samples else False
        self._samples = [*self._samples[rising:], (picture, contrast)]
        if len(self._samples) < QUORUM:
            return _CHECK_S if may_be_fault else _SAMPLE_S
        before = self.finding
        self._held_at = number if self._search() else None
        self._rest_s = min(2 * self._rest_s, _LONGEST_REST_S) if self.finding == before else _CHECK_S
        return self._rest_s

    def _holds(self, picture: Picture, contrast: float) -> bool:
        assert self.reference
        if self.finding is None and framing_in_doubt(self.reference, self._own):
            return False
        if self.framing and contrast > _RICHER * self._contrast:
            return False
        if self.finding and self.finding.matte and not any(self._dark_edges):
            return False
        return self._compare(picture) < _UNUSUAL * self._usual_error

    def _search(self) -> bool:
        """Returns whether the samples fit in any way."""
        samples, self._samples = self._samples, []
        self._contrast = max(contrast for _, contrast in samples)
        self._read_ahead(self._horizon_s, wait=not self._live and self.finding is None)
        if not (self.reference and (references := self._references())):
            return False
        lumas = [(picture.luma, picture.bit_depth) for picture, _ in samples]
        search = FramingSearch(lumas, (self.reference, self._own), references, self.raster)
        if finding := search.find(in_doubt=framing_in_doubt(self.reference, self._own)):
            self.finding, self._searched_edges = finding, self._dark_edges
            error = self._compare(samples[-1][0])
            self._usual_error = error if _USUAL_ERROR < error < inf else _USUAL_ERROR
        return finding is not None

    def _compare(self, picture: Picture) -> float:
        """A picture's error as it is thought to lie. If it fits at all, its colour is learnt from."""
        if not (self.reference and (references := self._references())):
            return inf
        finding, framing = self.finding or Finding(), self.framing
        area = finding.matte or (framing.target if framing else Region.whole(*self.raster))
        inside = cells_inside(area, self.raster) & references.inside
        cells = partial(self._cells, framing, finding.orientation.to(Orientation.UPRIGHT))
        if (fit := references.fit(own := cells(picture), inside)).share > PROMISING:
            return inf
        partner = references.cells[fit.frame]
        self.colour.learn(self.reference, self._own, picture, lambda each: np.abs(cells(each) - partner)[inside].mean())
        new_edges = self._dark_edges != self._searched_edges
        return inf if new_edges and may_be_covered(partner - own, inside, self._dark_edges) else fit.error

    def _references(self) -> ReferenceCells | None:
        return self.upstream.references(curved=bool(self.reference and transfers_differ(self.reference, self._own)))

    def _cells(self, framing: Framing | None, turn: Orientation, picture: Picture) -> Cells:
        if framing:
            return SummedArea(picture.luma, picture.bit_depth).cells(framing, self.raster)
        return turn.apply(signature_cells([sign(picture)])[0])
