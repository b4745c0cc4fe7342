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

_PROMISING = 0.08
_SAME_PICTURE = 0.02
"""These two are shares of the reference's variance."""
_MAX_ERROR = 1.5
_BETTER, _FAR_BETTER = 0.93, 0.33
_STARTS = 3
_REACH = 12
"""Frames either side of the best, to which a framing is fitted as it is refined."""
_BLACK, _BAR_EDGE = 22, 6
_BAR_LINES, _BAR_SHARE = 16, 0.04
"""A bar has either. Anything thinner is blanking, which calibration reports."""


class Finding(NamedTuple):
    overhang: Overhang = Overhang()
    orientation: Orientation = Orientation.UPRIGHT
    matte: Region | None = None
    """The part of the raster inside bars that cover some of the reference's picture."""


def find_bars(luma: Plane, bit_depth: int) -> Overhang:
    """Black lines at each edge that end sharply. A logo or a subtitle may lie on them."""
    edges = []
    for lines in (luma, luma.T):
        sample = np.sort(lines[:, :: max(1, lines.shape[1] // 64)], axis=1)
        levels = sample[:, 3 * sample.shape[1] // 4].astype(int) >> bit_depth - 8
        for inwards in (levels, levels[::-1]):
            count = int(np.argmax(inwards > _BLACK))
            sharp = count and inwards[count : count + 3].max() >= np.median(inwards[:count]) + _BAR_EDGE
            edges.append(count if sharp else 0)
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
        self._bars = Overhang(*np.min([find_bars(*picture) for picture in pictures], axis=0).tolist())
        self._lit = _inside_paired_bars(self._bars, self._size)
        self._share = cache(self._measure)

    def find(self, *, in_doubt: bool) -> Finding | None:
        """None where nothing fits. Unless the formats leave it `in_doubt`, a slight overhang is left uncorrected."""
        usual = [*usual_overhangs(*self._formats, self._raster), self._bars]
        trials = [Finding(overhang) for overhang in (*usual, *other_overhangs(*self._formats, self._raster))]
        trials += [Finding(overhang, turn) for overhang in (Overhang(), self._bars) for turn in ORIENTATIONS[1:]]
        fits = {trial: self._fit(-1, trial) for trial in dict.fromkeys(trials)}
        starts = sorted(fits, key=lambda trial: fits[trial].share)[:_STARTS]
        if fits[starts[0]].share > _PROMISING:
            return None
        self._near = [self._all.near(self._fit(at, starts[0]).frame, _REACH) for at in range(len(self._tables))]
        best = min(map(Finding, usual), key=self._share)
        refined = [self._refined(start) for start in dict.fromkeys([best, *starts])]
        for found in sorted(refined, key=lambda found: bool(found.orientation)):
            if self._share(found) < (_FAR_BETTER if found.orientation else _BETTER) * self._share(best):
                best = found
        if not all(_is_same_picture(self._fit(at, best), curved=self._all.curved) for at in range(len(self._tables))):
            return None
        if best.orientation:
            return Finding(orientation=best.orientation.to(Orientation.UPRIGHT))
        doubtful = best.overhang.is_slight(self._raster) or self._share(best) > _FAR_BETTER * self._share(Finding())
        if doubtful and not in_doubt and any(best.overhang):
            return Finding()
        return best._replace(matte=self._matte(best))

    def _refined(self, found: Finding) -> Finding:
        step = 0 if found.orientation else max(1, max(self._size) // 64)
        while step:
            nearby = min(map(Finding, found.overhang.neighbours(step)), key=self._share)
            if self._share(nearby) < 0.98 * self._share(found):
                found = nearby
            else:
                step //= 2
        return found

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
        losses = []
        for at, references in enumerate(self._near):
            cells, inside = self._cells(at, framing)
            loss = references.cells[self._fit(at, found).frame] - cells
            covered = cells_inside(target, self._raster) & references.inside & ~inside
            losses.append(loss[covered].mean() - max(0, np.median(loss[inside])) if covered.any() else 0)
        return shown if max(losses) > _BAR_EDGE / 2 else None


def _is_same_picture(fit: CellFit, *, curved: bool) -> bool:
    return fit.share < _SAME_PICTURE and (curved or fit.error < _MAX_ERROR + 0.001 * fit.variance)


def _least_bar(side: int) -> float:
    return min(_BAR_LINES, _BAR_SHARE * side)


def _inside_paired_bars(bars: Overhang, size: Size) -> Region:
    """A letterbox or a pillarbox has two alike. One bar by itself is more likely damage."""
    rows, columns = (
        (start, side - end) if min(start, end) >= _least_bar(side) > abs(start - end) else (0, side)
        for start, end, side in ((bars.top, bars.bottom, size[1]), (bars.left, bars.right, size[0]))
    )
    return Region(*rows, *columns)
