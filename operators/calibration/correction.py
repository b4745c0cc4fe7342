"""Undoing a shift."""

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
        chroma = _moved_back(chroma[0], right, down), _moved_back(chroma[1], right, down)
    return replace(picture, luma=_moved_back(picture.luma, *shift), chroma=chroma)


def whole(raster: Raster) -> Region:
    return Region(0, raster.height, 0, raster.width)


def after(shift: Shift, region: Region) -> Region:
    """Where a region lies once a shift has been undone. It may reach outside the picture."""
    top, bottom, left, right = region
    return Region(top - shift.down, bottom - shift.down, left - shift.right, right - shift.right)


def common(*regions: Region) -> Region:
    tops, bottoms, lefts, rights = zip(*regions, strict=True)
    return Region(max(tops), min(bottoms), max(lefts), min(rights))


def kept(raster: Raster, *shifts: Shift) -> Region:
    """The part of the picture that none of these shifts lost."""
    return common(whole(raster), *(after(shift, whole(raster)) for shift in shifts))


def _moved_back(plane: Plane, right: int, down: int) -> Plane:
    height, width = plane.shape
    right, down = max(1 - width, min(right, width - 1)), max(1 - height, min(down, height - 1))
    rest = plane[max(down, 0) : height + min(down, 0), max(right, 0) : width + min(right, 0)]
    return np.pad(rest, ((max(-down, 0), max(down, 0)), (max(-right, 0), max(right, 0))), mode="edge")
