"""Estimates shift and scale, by correlating a reference picture's profiles with candidate processed ones.

Profiles are compared by their slopes. A *cost* is one minus the slopes' correlation: 0 where they are alike, about 1
where they are unrelated. The thresholds are our choices; benchmarks/calibration.py shows what they give.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.features import MAX_SHIFT

from ..kernels.jit import brief_kernel, inlined
from ..kernels.simd import converted, grouped, load, total, zeros
from .profiles import Line, Profiles

MAX_SCALE = 0.1
MIN_SIDE = 32
_EDGE = 4
"""Lines beyond the largest shift that are left out too: a filled border rings into them."""
_ALIKE = 0.4
_PLAINLY_UNSCALED = 0.05
_CLEARLY = 1.5
"""How many times a rival's cost must be the winner's."""
_COST_NOISE = 0.004

Costs = NDArray[np.float64]


class Axis(NamedTuple):
    """A link's shift and scaling along one axis, in pixels. Positive is rightwards or downwards."""

    shift: int
    stretch: int = 0
    """How much further out than their shift the picture's ends lie."""


class GeometryFit(NamedTuple):
    """The result for one reference picture. An axis is None where its profile is inconclusive."""

    across: Axis | None
    down: Axis | None
    picture: int
    """The candidate that fits best."""
    cost: float


class _CostTable:
    def __init__(self, costs: tuple[Costs, Costs], stretches: tuple[int, int]) -> None:
        """`costs` has, for each axis, a row for each processed picture and a column for each shift."""
        self.costs, self.stretches = costs, stretches
        self._least = [each.min(axis=1) for each in costs]
        self.totals: Costs = self._least[0] + self._least[1]
        self.picture = int(self.totals.argmin())

    def cost(self, axis: int) -> float:
        return float(self._least[axis][self.picture])


class Candidates:
    """Processed pictures of one size, of at least MIN_SIDE each way."""

    def __init__(self, pictures: Sequence[Profiles]) -> None:
        self._means = [np.array(lines) for lines in zip(*pictures, strict=True)]
        self._slopes = [_slopes(means) for means in self._means]

    def cost(self, reference: Profiles) -> float:
        """The cost of the best picture at its best shift, with no scaling."""
        return float(self._fit(reference, (0, 0)).totals.min())

    def distances(self, reference: Profiles) -> Costs:
        """The distance to each picture, by the profiles' broad shape, which outlasts scaling."""
        across, down = (
            (means[:, ::4] - line[::4]).var(axis=1) for means, line in zip(self._means, reference, strict=True)
        )
        return across + down  # type: ignore[no-any-return]

    def locate(self, reference: Profiles, likely: int = 0) -> GeometryFit:
        """`likely` is a candidate to try for scaling in any case, such as the aligner's match."""
        plain = fit = self._fit(reference, (0, 0))
        if max(plain.cost(0), plain.cost(1)) > _PLAINLY_UNSCALED:
            fit = self._scaled(reference, plain, likely)
        across, down = (_axis_fit(fit.costs[axis][fit.picture], fit.stretches[axis]) for axis in (0, 1))
        cost = float(fit.totals[fit.picture])
        moved = [axis.shift if axis else 0 for axis in (across, down)]
        if fit is plain and any(moved):
            # In a pan, a neighbouring picture looks like a shifted one. So no shift is believed while a picture that
            # lies unshifted, or shifted the other way, fits about as well.
            shifts = np.column_stack([costs.argmin(axis=1) - costs.shape[1] // 2 for costs in fit.costs])
            rivals = fit.totals[shifts @ moved <= 0]
            if rivals.size and not _clearly_below(cost, rivals.min()):
                return GeometryFit(None, None, fit.picture, cost)
        return GeometryFit(across, down, fit.picture, cost)

    def _fit(self, reference: Profiles, stretches: tuple[int, int]) -> _CostTable:
        across, down = (
            _costs(_stretched(line, np.array([stretch])) if stretch else _slopes(line[None]), slopes)[0]
            for line, stretch, slopes in zip(reference, stretches, self._slopes, strict=True)
        )
        return _CostTable((across, down), stretches)

    def _scaled(self, reference: Profiles, plain: _CostTable, likely: int) -> _CostTable:
        """A fit with scaling if one is clearly better, or else `plain`. Scale and picture are sought in turn."""
        starts = sorted({likely, plain.picture, int(self.distances(reference).argmin())})
        fits = [self._fit(reference, self._stretches(reference, picture)) for picture in starts]
        fit = min(fits, key=lambda fit: fit.totals.min())
        if fit.picture not in starts and any(fit.stretches):
            fit = self._fit(reference, self._stretches(reference, fit.picture))
        better = any(fit.stretches[axis] and _clearly_below(fit.cost(axis), plain.cost(axis)) for axis in (0, 1))
        return fit if better and fit.totals.min() < plain.totals.min() else plain

    def _stretches(self, reference: Profiles, picture: int) -> tuple[int, int]:
        found = []
        for line, slopes in zip(reference, self._slopes, strict=True):
            most = round(MAX_SCALE * len(line) / 2) + 1
            stretches = np.arange(-most, most + 1)
            costs = _costs(_stretched(line, stretches), slopes[picture : picture + 1]).min(axis=(1, 2))
            # A stretch of one pixel cannot be told from the rounding of a shift.
            found.append(int(stretches[costs.argmin()]) * _clearly_below(costs.min(), costs[most - 1 : most + 2].min()))
        return found[0], found[1]


def _clearly_below(cost: float, rival: float) -> bool:
    return bool(_CLEARLY * cost + _COST_NOISE < rival)


def _axis_fit(costs: Costs, stretch: int) -> Axis | None:
    middle, best = len(costs) // 2, int(costs.argmin())
    far = costs[: max(best - 3, 0)].tolist() + costs[best + 4 :].tolist()
    if costs[best] > _ALIKE or abs(best - middle) > MAX_SHIFT or not _clearly_below(costs[best], min(far)):
        return None
    # Half a pixel of shift, scaling or a soft picture makes two neighbours fit alike: then the smaller shift is chosen.
    if abs(best - middle) == 1 and (stretch or costs[middle] < 1.2 * costs[best] + _COST_NOISE):
        best = middle
    return Axis(best - middle, stretch)


def _stretched(line: Line, stretches: NDArray[np.int64]) -> Line:
    """The line's slopes as each stretch would leave them."""
    out = np.zeros((len(stretches), len(line)), np.int16)
    _resample(_slopes(line[None])[0], stretches, out)
    return out


def _slopes(lines: Line) -> Line:
    slopes = np.zeros(lines.shape, np.int16)
    _differentiate(lines, _COMPANDED, slopes)
    return slopes


# Steep slopes count by their root, so that a logo or a black bar on one side does not outweigh the picture.
_STEPS = np.arange(-4096, 4096)
_COMPANDED = np.round(4 * _STEPS / np.sqrt(np.abs(_STEPS) + 16)).astype(np.int16)


def _costs(references: Line, processed: Line) -> Costs:
    """By reference, processed picture and shift."""
    reach = min(MAX_SHIFT + 1, references.shape[1] // 6)  # one more, so that a larger shift is not taken for the limit
    out = np.empty((len(references), len(processed), 2 * reach + 1))
    _correlate(references, processed, reach + _EDGE, out)
    return out


@brief_kernel
def _differentiate(lines: Line, companded: Line, out: Line) -> None:
    for row in range(len(lines)):
        for x in range(1, lines.shape[1] - 1):
            out[row, x] = companded[lines[row, x + 1] - lines[row, x - 1] + len(companded) // 2]


@brief_kernel
def _resample(line: Line, stretches: NDArray[np.int64], out: Line) -> None:
    half, levels = len(line) / 2, line.astype(np.float64)
    for row, stretch in enumerate(stretches):
        step = half / (half + stretch)
        for x in range(len(line)):
            place = half + (x + 0.5 - half) * step - 0.5
            if 0 <= place < len(line) - 1:
                whole = np.floor(place)
                left = np.uint32(np.int32(whole))
                out[row, x] = np.rint(levels[left] + (place - whole) * (levels[left + np.uint32(1)] - levels[left]))


@inlined
def _dot(a: Line, a_start: int, b: Line, b_start: int, length: int) -> int:
    sums, whole = zeros(np.int32, 16), length - length % 32  # slopes stay within 256, and lines within 8192
    for x in range(0, whole, 32):
        sums += grouped(converted(load(a, a_start + x, 32), np.int32) * load(b, b_start + x, 32), 2)
    result = total(sums)
    for x in range(whole, length):
        result += a[np.uint64(a_start + x)] * b[np.uint64(b_start + x)]
    return int(result)


@brief_kernel
def _correlate(references: Line, processed: Line, margin: int, out: Costs) -> None:
    length, reach = references.shape[1] - 2 * margin, out.shape[2] // 2
    for row in range(len(references)):
        reference = references[row]
        # A floor of one unit for each line keeps a flat profile from resembling anything.
        reference_energy = _dot(reference, margin, reference, margin, length) + length
        for picture in range(len(processed)):
            line, start = processed[picture], margin - reach
            energy = _dot(line, start, line, start, length) + length
            for shift in range(out.shape[2]):
                at = start + shift
                product = _dot(reference, margin, line, at, length)
                out[row, picture, shift] = 1 - product / np.sqrt(float(reference_energy) * energy)
                energy += int(line[at + length]) ** 2 - int(line[at]) ** 2
