"""Each window's code at a node, and MS-SSIM from two nodes' codes.

SSIM's term of contrast and structure is 1 - var(x - y) / (var x + var y + C2). A node knows its own variance. With
Gaussian weights w and random signs s it also sends the projection z = Σ s √w (x - mean x), and the squared difference
of two nodes' projections estimates var(x - y) without bias.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Score
from vqstream.schemas.timecode import Timebase

from ...kernels import flatten, kernel
from ...model import Measures, Method, Moment, Place, Region
from ...packing import pack, unpack
from ..averaging import mean_score, pool_means
from ..pyramid import pyramid
from ..similarity import C1, C2, GAUSSIAN, SIDE, combine, scale_notes
from .layout import BITS, Layout

_WEIGHTS = np.outer(GAUSSIAN, GAUSSIAN)
_ROOT_WEIGHTS = np.sqrt(_WEIGHTS)
_OCTAVES_PER_STEP = 0.625
"""Of a window's energy, var + C2 / 2. Four bits then span all that a picture can have."""
_PROJECTION_BITS = 7
_PROJECTION_ZERO = 1 << _PROJECTION_BITS - 1
_STEPS_PER_DEVIATION = 16
"""A projection is sent in units of its own window's root energy, as the index weighs it, and up to 4 of them."""
_STEPS_PER_LEVEL = 8
_HALF_STEP = np.log(2) * _OCTAVES_PER_STEP / 2
_ENERGY_BIAS = np.sinh(_HALF_STEP) / _HALF_STEP
"""What rounding an energy adds to its reciprocal, on average."""


class Estimator(Method):
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def extract(self, pictures: Sequence[Picture], place: Place | None = None) -> bytes:
        layout, picture = self._layout, pictures[-1]
        moments = np.empty((layout.windows, 3))
        planes = pyramid(picture.luma, len(layout.spans))
        for plane, span, corners in zip(planes, layout.spans, layout.corners, strict=True):
            _sample(*flatten(plane), corners, layout.signs[span], 2.0 ** (8 - picture.bit_depth), moments[span])
        mean, variance, projection = moments.T
        energy = np.floor(np.log2(1 + variance / (C2 / 2)) / _OCTAVES_PER_STEP + layout.dither)
        energy = energy.clip(0, (1 << BITS - _PROJECTION_BITS) - 1).astype(np.int32)
        steps = np.floor(projection / np.sqrt(self._energy(energy)) * _STEPS_PER_DEVIATION + 0.5)
        steps = (steps + _PROJECTION_ZERO).clip(0, 2 * _PROJECTION_ZERO - 1).astype(np.int32)
        means = np.floor(mean[layout.spans[-1]] * _STEPS_PER_LEVEL + 0.5).clip(0, (1 << BITS) - 1)
        codes = np.concatenate([energy << _PROJECTION_BITS | steps, means.astype(np.int32)])
        return pack(np.pad(codes, (0, layout.codes - len(codes))), BITS)

    def accepts(self, payload: bytes) -> bool:
        return len(payload) == self._layout.payload_bytes

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * self._layout.payload_bytes * timebase.rate)

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        layout = self._layout
        (our_energy, our_projection, our_mean), (their_energy, their_projection, their_mean) = map(
            self._decode, (reference, processed)
        )
        energy, error = our_energy + their_energy, (our_projection - their_projection) ** 2
        # Rounding adds a twelfth of each node's squared step, but not to windows that are the same at both.
        rounding = (error > 0) / (12 * _STEPS_PER_DEVIATION**2)
        terms = 1 - (error / energy - rounding) / _ENERGY_BIAS
        terms[:, layout.spans[-1]] *= (2 * our_mean * their_mean + C1) / (our_mean**2 + their_mean**2 + C1)
        scales = list(zip(layout.spans, layout.inside(area), strict=True))
        return np.array([[combine([frame[span][inside].mean() for span, inside in scales])] for frame in terms])

    def score(self, window: Sequence[Moment], timebase: Timebase) -> Score:
        return mean_score(window, scale_notes("rr-ms-ssim", len(self._layout.spans)))

    def pool(self, scores: Sequence[Score]) -> Score:
        return pool_means(scores)

    def _energy(self, codes: NDArray[np.int32]) -> Measures:
        return C2 / 2 * np.exp2((codes + 0.5 - self._layout.dither) * _OCTAVES_PER_STEP)

    def _decode(self, payloads: Sequence[bytes]) -> tuple[Measures, Measures, Measures]:
        """Each window's energy and projection, and the means of the coarsest scale. A row is a frame."""
        layout = self._layout
        codes, means = np.hsplit(unpack(payloads, layout.codes, BITS), [layout.windows])
        energy = self._energy(codes >> _PROJECTION_BITS)
        projection = (codes % (2 * _PROJECTION_ZERO) - _PROJECTION_ZERO) / _STEPS_PER_DEVIATION * np.sqrt(energy)
        return energy, projection, means[:, : layout.windows - layout.spans[-1].start] / _STEPS_PER_LEVEL


@kernel
def _sample(
    samples: NDArray[Any], stride: int, corners: NDArray[np.int64], signs: NDArray[np.int8], unit: float, out: Measures
) -> None:
    """Each window's mean, variance and projection, on the 8-bit scale."""
    for window in range(len(out)):
        pixels = samples[corners[0, window] * stride + corners[1, window] :]
        mean = variance = projection = 0.0
        for y in range(SIDE):
            for x in range(SIDE):
                mean += _WEIGHTS[y, x] * pixels[y * stride + x]
        for y in range(SIDE):
            for x in range(SIDE):
                weighted = _ROOT_WEIGHTS[y, x] * (pixels[y * stride + x] - mean)
                variance += weighted * weighted
                projection += weighted * signs[window, y, x]
        out[window, 0], out[window, 1], out[window, 2] = mean * unit, variance * unit * unit, projection * unit
