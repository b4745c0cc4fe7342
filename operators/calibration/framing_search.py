"""Searches for the framing and the orientation under which processed pictures have their reference's signatures.

Black bars only suggest a framing. The reference decides, so a dark scene is not taken for bars.
"""

from collections.abc import Sequence
from functools import cache
from math import inf
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from vqstream.schemas.picture import PictureFormat, Plane

from ..models.descriptor import Region
from .cell_fit import CellFit, Cells, Mask, ReferenceCells, SummedArea, cells_inside
from .framing import Framing, Overhang, Size, other_overhangs, usual_overhangs
from .orientation import ORIENTATIONS, Orientation

PROMISING = 0.08
_SAME_PICTURE = 0.02
"""These two are shares of the cells' variance."""
_MAX_ERROR = 1.5
_BETTER, _FAR_BETTER = 0.93, 0.33
_STARTS = 3
_REACH = 8
"""Frames either side of the best, to which a framing is fitted as it is refined."""
_BLACK, _BAR_EDGE, _THIN_BAR = 22, 6, 5
_BAR_LINES, _BAR_SHARE = 16, 0.04
"""A bar that covers some of the picture has either. Anything thinner is blanking, which calibration reports."""


class Finding(NamedTuple):
    overhang: Overhang = Overhang()
    orientation: Orientation = Orientation.UPRIGHT
    matte: Region | None = None
    """The part of the raster inside bars that cover some of the reference's picture."""


def dark_edges(luma: Plane, bit_depth: int) -> tuple[bool, bool]:
    """Whether the top and the left edge are black. It is quick enough to ask of every picture."""
    height, width = luma.shape
    lines = luma[0, :: max(1, width // 8)], luma[:: max(1, height // 8), 0]
    top, left = (max(line.tolist()) >> bit_depth - 8 <= _BLACK + _BAR_EDGE for line in lines)
    return top, left


def may_be_covered(losses: Cells, inside: Mask, dark: tuple[bool, bool]) -> bool:
    """Whether cells along a pair of `dark` edges are darker than the reference's, and the rest are not."""
    edges = np.zeros(inside.shape, bool)
    edges[[0, -1]] |= dark[0]
    edges[:, [0, -1]] |= dark[1]
    return _is_loss(losses, edges & inside, ~edges & inside)


def _is_loss(losses: Cells, covered: Mask, rest: Mask) -> bool:
    return bool(covered.any() and losses[covered].mean() - max(0, np.median(losses[rest])) > _BAR_EDGE / 2)


def _find_bars(luma: Plane, bit_depth: int) -> Overhang:
    """Black lines at each edge that end sharply. A logo or a subtitle may lie on them."""
    edges = []
    for lines in (luma, luma.T):
        sample = np.sort(lines[:, :: max(1, lines.shape[1] // 64)], axis=1)
        levels = sample[:, 3 * sample.shape[1] // 4].astype(int) >> bit_depth - 8
        for inwards in (levels, levels[::-1]):
            count = int(np.argmax(inwards > _BLACK))
            black, edge = np.median(inwards[: max(count, 1)]), inwards[count : count + 5]
            # Coding spreads some of the picture into the bar, which truly ends half way up the step.
            sharp = count and edge.max() >= black + _BAR_EDGE
            edges.append(count + int(np.argmax(2 * edge >= black + edge.max())) if sharp else 0)
    return Overhang(*edges)


class FramingSearch:
    def __init__(
        self,
        pictures: Sequence[tuple[Plane, int]],
        formats: tuple[PictureFormat, PictureFormat],
        references: ReferenceCells,
        raster: Size,
    ) -> None:
        """`pictures` are luma planes, each with its bit depth. `formats` has the reference's first."""
        self._tables = [SummedArea(*picture) for picture in pictures]
        self._formats, self._raster, self._size = formats, raster, formats[1][:2]
        self._all, self._near = references, [references] * len(pictures)
        self._bars = Overhang(*np.min([_find_bars(*picture) for picture in pictures], axis=0).tolist())
        self._lit = _inside_paired_bars(self._bars, self._size)
        self._share = cache(self._measure)

    def find(self, *, in_doubt: bool) -> Finding | None:
        """None where nothing fits. Unless the formats leave it `in_doubt`, only a plain finding moves the picture."""
        usual = [*usual_overhangs(*self._formats, self._raster), self._bars]
        trials = [Finding(overhang) for overhang in (*usual, *other_overhangs(*self._formats, self._raster))]
        trials += [Finding(overhang, turn) for overhang in (Overhang(), self._bars) for turn in ORIENTATIONS[1:]]
        fits = {trial: self._fit(-1, trial) for trial in dict.fromkeys(trials)}
        starts = sorted(fits, key=lambda trial: fits[trial].share)[:_STARTS]
        if fits[starts[0]].share > PROMISING:
            return None
        rivals, pictures = {*starts, *map(Finding, usual)}, range(len(self._tables))
        self._near = [self._all.near((self._fit(at, rival).frame for rival in rivals), _REACH) for at in pictures]
        best = min(map(Finding, usual), key=self._share)
        upright = dict.fromkeys([best, *(start for start in starts if not start.orientation)])
        refined = self._settled(min(map(self._refined, upright), key=self._share))
        if self._share(refined) < _BETTER * self._share(best):
            best = refined
        for start in starts:
            if start.orientation and self._share(start) < _FAR_BETTER * self._share(best):
                best = start
        strict = not (in_doubt or self._all.curved)
        if not all(_is_same_picture(self._fit(at, best), strict=strict) for at in pictures):
            return None
        if best.orientation:
            return Finding(orientation=best.orientation.to(Orientation.UPRIGHT))
        if not in_doubt and self._share(best) >= _FAR_BETTER * self._share(Finding()):
            best = Finding()
        elif not in_doubt and self._is_for_profiles(best):
            return Finding()
        return best._replace(matte=self._matte(best))

    def _is_for_profiles(self, found: Finding) -> bool:
        """Whether it is a shift or a scaling that calibration by profiles reports."""
        barred = max(self._bars) >= _THIN_BAR and np.abs(np.subtract(found.overhang, self._bars)).max() <= 2
        return not barred and found.overhang.is_slight(self._raster)

    def _refined(self, found: Finding) -> Finding:
        step = max(1, max(self._size) // 64)
        while step:
            nearby = min(map(Finding, found.overhang.neighbours(step)), key=self._share)
            if self._share(nearby) < 0.98 * self._share(found):
                found = nearby
            else:
                step //= 2
        return found

    def _settled(self, found: Finding) -> Finding:
        """Of the framings about it that fit as well as any, the least odd."""
        while True:
            around = [Finding(overhang) for overhang in found.overhang.surroundings()]
            if self._share(best := min(around, key=self._share)) >= _BETTER * self._share(found):
                alike = (each for each in around if _BETTER * self._share(each) <= self._share(best))
                return min(alike, key=lambda each: (each.overhang.oddity, self._share(each)))
            found = self._refined(best)

    def _measure(self, trial: Finding) -> float:
        shares = [self._fit(at, trial).share for at in range(len(self._tables))]
        return inf if inf in shares else geometric_mean(shares)

    def _fit(self, picture: int, trial: Finding) -> CellFit:
        if (framing := trial.overhang.framing(self._size, self._raster)) is None:
            return CellFit()
        cells, inside = self._cells(picture, framing)
        return self._near[picture].fit(trial.orientation.apply(cells), trial.orientation.apply(inside))

    def _cells(self, picture: int, framing: Framing) -> tuple[Cells, Mask]:
        return self._tables[picture].cells(framing, self._raster), cells_inside(self._shown(framing), self._raster)

    def _shown(self, framing: Framing) -> Region:
        """The part of the raster that has picture, and not bars."""
        source, target = framing
        across, down = (length / own for length, own in zip(target.size, source.size, strict=True))
        top, bottom, left, right = (
            abs(edge - own) for edge, own in zip(source.intersection(self._lit), source, strict=True)
        )
        return Region(
            *(target.top + round(top * down), target.bottom - round(bottom * down)),
            *(target.left + round(left * across), target.right - round(right * across)),
        )

    def _matte(self, found: Finding) -> Region | None:
        framing = found.overhang.framing(self._size, self._raster)
        assert framing
        shown, target = self._shown(framing), framing.target
        if all(whole - part < 2 * _least_bar(whole) for part, whole in zip(shown.size, target.size, strict=True)):
            return None
        for at, references in enumerate(self._near):
            cells, inside = self._cells(at, framing)
            covered = cells_inside(target, self._raster) & references.inside & ~inside
            if _is_loss(references.cells[self._fit(at, found).frame] - cells, covered, inside):
                return shown
        return None


def _is_same_picture(fit: CellFit, *, strict: bool) -> bool:
    """`strict` rules out the same scene at another time, and a change of tone with it."""
    return fit.share < _SAME_PICTURE and (not strict or fit.error < _MAX_ERROR + 0.001 * fit.variance)


def _least_bar(side: int) -> float:
    return min(_BAR_LINES, _BAR_SHARE * side)


def _inside_paired_bars(bars: Overhang, size: Size) -> Region:
    """A letterbox or a pillarbox has two alike. One bar by itself is more likely damage."""
    rows, columns = (
        (start, side - end) if min(start, end) >= _least_bar(side) > abs(start - end) else (0, side)
        for start, end, side in ((bars.top, bars.bottom, size[1]), (bars.left, bars.right, size[0]))
    )
    return Region(*rows, *columns)
