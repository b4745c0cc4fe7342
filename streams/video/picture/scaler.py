"""Scales a picture onto a raster, and converts it to Y'CbCr in limited range and in one matrix."""

from typing import NamedTuple

import numpy as np
from av import VideoFrame

from vqstream.operators.calibration.colour import MATRICES, can_convert, convert_matrix, matrix_name
from vqstream.operators.calibration.framing import Framing
from vqstream.operators.models.descriptor import Region
from vqstream.schemas.picture import PictureFormat, Plane, Shape

from . import planes
from .filters import UNTAGGED, FilterGraph

_FLAGS = "bicubic+accurate_rnd+full_chroma_inp+bitexact"
_BLACK = 16, 128, 128
_FFMPEG_MATRICES = {code: name for name, code in MATRICES.items()}


class NativePicture(NamedTuple):
    """A planar frame as it is shown, in the raster's scan but in its own size and colours."""

    frame: VideoFrame
    format: PictureFormat
    """For RGB, its matrix is the one that suits its size."""
    woven: bool
    """Whether it holds two fields."""
    full_range: bool
    notes: tuple[str, ...] = ()
    """Those that scaling it has added to its picture's."""

    @property
    def size(self) -> tuple[int, int]:
        return self.format.width, self.format.height

    @property
    def size_bytes(self) -> int:
        return sum(plane.buffer_size for plane in self.frame.planes)

    @property
    def is_rgb(self) -> bool:
        return self.frame.format.is_rgb

    def renoted(self, notes: tuple[str, ...], scaling: tuple[str, ...]) -> tuple[str, ...]:
        """A picture's notes, once it has been scaled anew."""
        return *(note for note in notes if note not in self.notes), *scaling


class Scaled(NamedTuple):
    planes: list[Plane]
    bit_depth: int
    matrix: int
    notes: tuple[str, ...]


class Scaler:
    def __init__(self) -> None:
        self._graph = FilterGraph()

    def scale(
        self, native: NativePicture, shape: Shape, framing: Framing | None = None, matrix: int | None = None
    ) -> Scaled:
        """Without a `framing`, the whole picture fills the raster. Without a `matrix`, it keeps its own."""
        own, notes = native.format.matrix, list[str]()
        known = matrix in _FFMPEG_MATRICES if native.is_rgb else matrix and can_convert(own, matrix)
        matrix = matrix if matrix and known else own
        (frame,) = self._graph.run(_filters(native, shape, framing, matrix, notes), native.frame)
        samples, depth = planes.views(frame), planes.bit_depth(frame.format)
        if native.full_range:
            samples = planes.to_limited_range(samples, depth)
            notes.append("full range is converted to limited range")
        if matrix != own and not native.is_rgb:
            samples = convert_matrix(samples, depth, own, matrix)
            notes.append(f"converted from the {matrix_name(own)} matrix to {matrix_name(matrix)}")
        if framing and framing.target.size != shape[:2]:
            samples = _placed(samples, depth, frame, framing.target, shape)
        return Scaled(samples, depth, matrix, tuple(notes))


def _filters(
    native: NativePicture, shape: Shape, framing: Framing | None, matrix: int, notes: list[str]
) -> tuple[str, ...]:
    steps, layout = [], native.frame.format.name
    (width, height), size = (framing.source.size, framing.target.size) if framing else (native.size, shape[:2])
    if framing and (width, height) != native.size:
        steps.append(f"crop={width}:{height}:{framing.source.left}:{framing.source.top}:exact=1")
    if native.is_rgb:
        layout = planes.ycbcr_format(layout)
        steps += [f"scale=out_color_matrix={_FFMPEG_MATRICES[matrix]}:out_range=tv:flags={_FLAGS}", f"format={layout}"]
        notes.append(f"RGB is converted to Y'CbCr with the {matrix_name(matrix)} matrix")
    if (width, height) != size:
        by_field = native.woven and height % 4 == size[1] % 4 == 0
        steps += [UNTAGGED, f"scale={size[0]}:{size[1]}:interl={by_field:d}:flags={_FLAGS}", f"format={layout}"]
        how = "bicubic, field by field" if by_field else "bicubic"
        notes.append(f"scaled from {width}x{height} to {size[0]}x{size[1]} ({how})")
    return tuple(steps)


def _placed(samples: list[Plane], depth: int, frame: VideoFrame, target: Region, shape: Shape) -> list[Plane]:
    """The planes on a black raster. Chroma moves by whole samples."""
    placed = []
    for at, (plane, black) in enumerate(zip(samples, _BLACK, strict=False)):
        down, across = (16 // frame.format.chroma_height(16), 16 // frame.format.chroma_width(16)) if at else (1, 1)
        whole = np.full((-(-shape.height // down), -(-shape.width // across)), black << depth - 8, plane.dtype)
        top, left = target.top // down, target.left // across
        whole[top : top + plane.shape[0], left : left + plane.shape[1]] = plane
        placed.append(whole)
    return placed
