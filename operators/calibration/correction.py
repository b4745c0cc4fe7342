"""Corrects a spatial shift, in pictures and in regions."""

from dataclasses import replace

import numpy as np

from vqstream.schemas.features import Shift
from vqstream.schemas.picture import Picture, Plane, Raster

from ..models.descriptor import Region


def unshifted(picture: Picture, shift: Shift) -> Picture:
    """The lines that the shift lost repeat the nearest that is left. Chroma moves by whole samples."""
    if not any(shift):
        return picture
    height, width = picture.luma.shape
    chroma = picture.chroma
    if chroma:
        rows, columns = chroma[0].shape
        right, down = round(shift.right * columns / width), round(shift.down * rows / height)
        chroma = _unshifted_plane(chroma[0], right, down), _unshifted_plane(chroma[1], right, down)
    return replace(picture, luma=_unshifted_plane(picture.luma, *shift), chroma=chroma)


def moved_back(region: Region, shift: Shift) -> Region:
    """Where a region lies once a shift has been undone. It may reach outside the picture."""
    top, bottom, left, right = region
    return Region(top - shift.down, bottom - shift.down, left - shift.right, right - shift.right)


def kept(raster: Raster, *shifts: Shift) -> Region:
    """The part of the picture that none of these shifts lost."""
    whole = Region.whole(raster.width, raster.height)
    return whole.intersection(*(moved_back(whole, shift) for shift in shifts))


def _unshifted_plane(plane: Plane, right: int, down: int) -> Plane:
    height, width = plane.shape
    right, down = max(1 - width, min(right, width - 1)), max(1 - height, min(down, height - 1))
    rest = plane[max(down, 0) : height + min(down, 0), max(right, 0) : width + min(right, 0)]
    return np.pad(rest, ((max(-down, 0), max(down, 0)), (max(-right, 0), max(right, 0))), mode="edge")
