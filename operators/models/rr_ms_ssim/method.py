"""Reduced-reference MS-SSIM: each node's codes, and the index from two nodes' codes.

Give a window the energy E = var + C2 / 2, and the unit vector v = (√w (x - mean), √(C2 / 2)) / √E, where w are its
Gaussian weights. SSIM's term of contrast and structure is then exactly

    (v · v') sech(ln √E - ln √E').

Both factors are expected products of numbers that each node can work out alone: the first of projections of v on
random signs, and the second of cosines of ln √E with a random frequency and phase. So each window gives one number of
unit variance, and half the squared difference of two nodes' numbers estimates 1 - term without bias. The same holds for
a sum over several windows, which covers more of the picture in no more bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture

from ...kernels.jit import flatten, kernel
from ...kernels.packing import pack, unpack
from ...kernels.pyramid import pyramid
from ...kernels.simd import converted, load, total, zeros
from ..descriptor import FixedSizeMethod, FrameContext, FramePair, Measures, Region
from ..pooling import MeanOfFrames
from ..similarity import C1, C2, GAUSSIAN, SIDE, combine, scale_notes
from .layout import BITS, GROUP, SampledWindows, SamplingLayout, Singles

_STARTS = (0, 3)
"""A window's row is read as two vectors of eight. The columns that both hold have no weight in the second."""
_WEIGHTS = np.outer(GAUSSIAN, np.insert(GAUSSIAN, 8, [0] * 5)).ravel().astype(np.float32)
_ROOT_WEIGHTS = np.sqrt(_WEIGHTS)
_STEPS_PER_UNIT = 8
_CODES = 1 << BITS

# Codes wrap round, which keeps their difference. Rounding at two nodes adds a sixth to its square, and more where it
# is under a step: with 0.6 for a difference of 1, normal differences of any spread come out right to within 0.07.
_SQUARES = np.minimum(np.arange(_CODES), _CODES - np.arange(_CODES)) ** 2 - 1 / 6
_SQUARES[[-1, 0, 1]] = 0.6, 0, 0.6
_LOSSES = _SQUARES / (2 * _STEPS_PER_UNIT**2)


class RrMsSsimMethod(MeanOfFrames, FixedSizeMethod):
    def __init__(self, layout: SamplingLayout) -> None:
        self._layout, self.payload_bytes = layout, layout.payload_bytes

    def extract(self, pictures: Sequence[Picture], place: FrameContext | None = None) -> bytes:
        layout, unit = self._layout, 2.0 ** (8 - pictures[-1].bit_depth)
        planes = list(pyramid(pictures[-1].luma, layout.scales))
        numbers = [_sample(plane, windows, unit)[1] for plane, windows in zip(planes, layout.windows, strict=True)]
        sums = np.concatenate([each.reshape(GROUP, -1).sum(axis=0) for each in numbers]) / np.sqrt(GROUP)
        codes = np.floor(sums * _STEPS_PER_UNIT + 0.5).astype(np.int32) % _CODES
        means = np.floor(_sample(planes[-1], layout.mean_windows, unit)[0] + 0.5).clip(max=255).astype(np.uint8)
        return bytes(means) + pack(codes, BITS)

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        layout = self._layout
        (mean_x, codes_x), (mean_y, codes_y) = self._decode(reference), self._decode(processed)
        luminance = (2 * mean_x * mean_y + C1) / (mean_x**2 + mean_y**2 + C1)
        losses = np.hsplit(_LOSSES[(codes_x - codes_y) % _CODES], np.cumsum(layout.counts[:-1], dtype=int))
        codes_inside, means_inside = layout.codes_inside(area), layout.means_inside(area)
        measures = np.empty((len(reference), 1))
        for frame in range(len(reference)):
            terms = [1 - scale[frame][inside].mean() for scale, inside in zip(losses, codes_inside, strict=True)]
            terms[-1] *= luminance[frame][means_inside].mean()
            measures[frame] = combine(terms)
        return measures

    def notes(self, window: Sequence[FramePair]) -> tuple[str, ...]:
        return scale_notes("rr-ms-ssim", self._layout.scales)

    def _decode(self, payloads: Sequence[bytes]) -> tuple[Measures, NDArray[np.int32]]:
        """Means and codes. A row is a frame."""
        count = self._layout.means
        means = np.frombuffer(b"".join(payload[:count] for payload in payloads), np.uint8).reshape(-1, count)
        codes = unpack([payload[count:] for payload in payloads], sum(self._layout.counts), BITS)
        return means.astype(np.float64), codes


def _sample(plane: NDArray[Any], windows: SampledWindows, unit: float) -> tuple[Singles, Singles]:
    """Each window's mean, and its number. `unit` brings a sample to the 8-bit scale."""
    moments = np.empty((3, len(windows.tops)), np.float32)
    _moments(*flatten(plane), windows.tops, windows.lefts, windows.signs.ravel(), unit, moments)
    mean, root_energy, direction = moments
    return mean, direction * np.cos(windows.frequencies * np.log(root_energy) + windows.phases)


@kernel
def _moments(
    samples: NDArray[Any],
    stride: int,
    tops: NDArray[np.int64],
    lefts: NDArray[np.int64],
    signs: NDArray[np.int8],
    unit: float,
    out: Singles,
) -> None:
    """Each window's mean, √E, and √2 times the projection of v. Less its centre, single precision is enough."""
    for window in range(len(tops)):
        start, first_sign = tops[window] * stride + lefts[window], window * (SIDE * SIDE + 1)
        centre = samples[start + SIDE // 2 * (stride + 1)]
        means = squares = projections = weights = zeros(np.float32, 8)
        for y in range(SIDE):
            for part, x in enumerate(_STARTS):
                values = converted(load(samples, start + y * stride + x, 8), np.float32) - centre
                weighted = values * load(_WEIGHTS, 16 * y + 8 * part, 8)
                signed = load(_ROOT_WEIGHTS, 16 * y + 8 * part, 8) * load(signs, first_sign + SIDE * y + x, 8)
                means, squares = means + weighted, squares + weighted * values
                projections, weights = projections + signed * values, weights + signed
        mean = unit * total(means)
        root_energy = np.sqrt(unit * unit * total(squares) - mean * mean + C2 / 2)
        projection = (
            unit * total(projections) - total(weights) * mean + signs[first_sign + SIDE * SIDE] * np.sqrt(C2 / 2)
        )
        out[0, window], out[1, window] = mean + unit * centre, root_energy
        out[2, window] = np.sqrt(2) * projection / root_energy
