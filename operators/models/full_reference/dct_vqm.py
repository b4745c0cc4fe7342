"""The DCT-based video quality measure, as Popovych (2017) gives it in section 2.4.5."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.picture import Plane

from ...kernels.jit import flatten, kernel
from ..descriptor import Measures, Region
from ..picture_method import PicturePair
from ..pooling import MeanOfFrames
from .frame_by_frame import FrameByFrame, lumas

_SIDE = 8
_BASIS = np.cos(np.outer(np.arange(_SIDE), np.arange(_SIDE) + 0.5) * np.pi / _SIDE) / 2
_BASIS[0] /= np.sqrt(2)
"""Orthonormal, as in MPEG: mid-grey has the DC of 1024 that equation 2.29 divides by."""
_SENSITIVITY = 1 / np.array(
    [
        [8, 16, 19, 22, 26, 27, 29, 34],
        [16, 16, 22, 24, 27, 29, 34, 37],
        [19, 22, 26, 27, 29, 34, 34, 38],
        [22, 22, 26, 27, 29, 34, 37, 40],
        [22, 26, 27, 29, 32, 35, 40, 48],
        [26, 27, 29, 32, 35, 40, 48, 58],
        [26, 27, 29, 34, 38, 46, 56, 69],
        [27, 29, 35, 38, 46, 56, 69, 83],
    ]
)
"""The text says "the standard quantisation matrix". Our choice is MPEG-2's default for intra blocks."""


class DctVqm(MeanOfFrames, FrameByFrame):
    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        reference, processed, bit_depth = lumas(pairs[-1], area)
        # Our choice: blocks are completed as an encoder does it, so that no edge goes unseen.
        padding = [(0, -length % _SIDE) for length in reference.shape]
        if any(after for _, after in padding):
            reference, processed = np.pad(reference, padding, mode="edge"), np.pad(processed, padding, mode="edge")
        height, width = reference.shape
        work, unit = np.empty((2, _SIDE, _SIDE, width // _SIDE)), 2.0 ** (8 - bit_depth)
        sums, peaks = np.zeros((2, width // _SIDE))
        _add_strips(*flatten(reference), *flatten(processed), height, unit, work[0], work[1], sums, peaks)
        return np.array([10 * (1000 * sums.mean() / (height * _SIDE) + 5 * peaks.max())])  # equation 2.30


@kernel
def _add_strips(
    reference: Plane,
    reference_stride: int,
    processed: Plane,
    processed_stride: int,
    height: int,
    unit: float,
    contrast: NDArray[np.float64],
    halfway: NDArray[np.float64],
    sums: Measures,
    peaks: Measures,
) -> None:
    """The sum and the greatest of the weighted differences, for each column of blocks.

    The DCT is linear, so one transform of the difference in contrast does for two. The last axis of `contrast` and
    `halfway` runs along a row of blocks, which vectorises.
    """
    for top in range(0, height, _SIDE):
        for block in range(len(sums)):
            reference_block = reference[top * reference_stride + block * _SIDE :]
            processed_block = processed[top * processed_stride + block * _SIDE :]
            reference_gain = _gain(reference_block, reference_stride, unit)
            processed_gain = _gain(processed_block, processed_stride, unit)
            for y in range(_SIDE):
                for x in range(_SIDE):
                    contrast[y, x, block] = (
                        reference_gain * reference_block[y * reference_stride + x]
                        - processed_gain * processed_block[y * processed_stride + x]
                    )
        _transform(contrast, halfway)
        _transform(halfway, contrast)
        for v in range(_SIDE):
            for u in range(_SIDE):
                for block in range(len(sums)):
                    difference = abs(contrast[v, u, block]) * _SENSITIVITY[v, u]
                    sums[block] += difference
                    peaks[block] = max(peaks[block], difference)


@kernel
def _gain(samples: Plane, stride: int, unit: float) -> float:
    """What equation 2.29 multiplies a block's samples by. A block of zeros has no contrast."""
    total = 0
    for y in range(_SIDE):
        for x in range(_SIDE):
            total += samples[y * stride + x]
    dc = total * unit / _SIDE
    return unit * (dc / 1024) ** 0.65 / dc if total else 0.0


@kernel
def _transform(blocks: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    """The DCT down each block's columns, transposed: twice over, it is the DCT of the blocks."""
    for x in range(_SIDE):
        for frequency in range(_SIDE):
            for block in range(blocks.shape[2]):
                total = 0.0
                for y in range(_SIDE):
                    total += _BASIS[frequency, y] * blocks[y, x, block]
                out[x, frequency, block] = total
