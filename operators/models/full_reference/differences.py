"""PSNR, MSAD and Delta: means of the squared, absolute and signed differences of samples."""

from collections.abc import Callable, Sequence

import numpy as np

from vqstream.schemas.picture import Picture, Plane
from vqstream.schemas.results import Score

from ...kernels.plane_sums import sum_of_differences, sum_of_distances, sum_of_squares
from ..decibels import psnr
from ..descriptor import Measures, Region
from ..picture_method import PicturePair
from ..pooling import MeanOfFrames, SumOfFrames
from .frame_by_frame import FrameByFrame, cropped, deepened, lumas

_RESAMPLED = "the two ends subsample chroma differently: psnr compares means of the finer with the coarser"
_GREY = "psnr has no Cb or Cr for frames that are grey at either end"

# A frame's measures: the stored columns, and then whether its chroma was resampled.
_MSE, _CHROMA_MSE, _WAS_RESAMPLED = 0, slice(4, 6), 6


class Psnr(SumOfFrames, FrameByFrame):
    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        reference, processed = pairs[-1].reference, pairs[-1].processed
        errors, resampled = [_mse(*lumas(pairs[-1], area)), np.nan, np.nan], False
        if reference.chroma and processed.chroma:
            resampled = reference.chroma[0].shape != processed.chroma[0].shape
            errors[1:] = (_mse(*_chromas(reference, processed, plane, area)) for plane in range(2))
        return np.array([errors[0], *psnr(errors), *errors[1:], resampled])

    def sums(self, measures: Measures) -> Measures:
        colour = measures[np.isfinite(measures[:, _CHROMA_MSE.start]), _CHROMA_MSE]
        return np.array([measures[:, _MSE].sum(), *colour.sum(axis=0), len(colour), measures[:, _WAS_RESAMPLED].sum()])

    def summarise(self, sums: Measures, frames: int) -> Score:
        luma, cb, cr, coloured, resampled = sums.tolist()
        parts = {"mse": luma / frames}
        if coloured:
            parts |= {"cb": float(psnr(cb / coloured)), "cr": float(psnr(cr / coloured))}
        notes = (_RESAMPLED,) * bool(resampled) + (_GREY,) * (coloured < frames)
        return Score(float(psnr(parts["mse"])), frames, parts, notes=notes, basis=tuple(sums))


class Msad(MeanOfFrames, FrameByFrame):
    """Popovych (2017), equation 2.16."""

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        return _mean(sum_of_distances, *lumas(pairs[-1], area))


class Delta(MeanOfFrames, FrameByFrame):
    """Popovych (2017), equation 2.17: the reference less the processed picture."""

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        return _mean(sum_of_differences, *lumas(pairs[-1], area))


def _chromas(reference: Picture, processed: Picture, plane: int, area: Region | None) -> tuple[Plane, Plane, int]:
    """As `lumas`, for Cb or Cr, at the coarser subsampling on each axis."""
    assert reference.chroma and processed.chroma
    shapes = reference.chroma[plane].shape, processed.chroma[plane].shape
    # Means need bits below the point.
    bit_depth = max(reference.bit_depth, processed.bit_depth) if shapes[0] == shapes[1] else 16
    rows, columns = map(min, *shapes)
    if area:
        down, across = map(_factor, reference.luma.shape, (rows, columns))
        area = Region(area.top // down, -(-area.bottom // down), area.left // across, -(-area.right // across))
    sides = (reference.chroma[plane], reference.bit_depth), (processed.chroma[plane], processed.bit_depth)
    planes = [cropped(_reduced(deepened(*side, bit_depth), rows, columns), area) for side in sides]
    return planes[0], planes[1], bit_depth


def _factor(length: int, subsampled: int) -> int:
    """The power of two by which one length was divided, rounding up, to give the other."""
    return 1 << ((length - 1) // subsampled).bit_length()


def _reduced(plane: Plane, rows: int, columns: int) -> Plane:
    if plane.shape == (rows, columns):
        return plane
    down, across = map(_factor, plane.shape, (rows, columns))
    whole = np.pad(plane, [(0, rows * down - plane.shape[0]), (0, columns * across - plane.shape[1])], mode="edge")
    total = np.full((rows, columns), down * across // 2, np.uint32)
    for y, x in np.ndindex(down, across):
        total += whole[y::down, x::across]
    return (total // (down * across)).astype(np.uint16)


def _mse(reference: Plane, processed: Plane, bit_depth: int) -> float:
    return sum_of_squares(reference, processed) / (reference.size << 2 * (bit_depth - 8))


def _mean(add: Callable[[Plane, Plane], int], reference: Plane, processed: Plane, bit_depth: int) -> Measures:
    return np.array([add(reference, processed) / (reference.size << bit_depth - 8)])
