"""Conforms decoded frames to what models receive: planar Y'CbCr in limited range, in the channel's shape."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from av import VideoFrame

from vqstream.schemas.picture import Plane, Shape

from . import planes
from .fields import FieldSwapDetector, Scan
from .filters import FilterGraph

_T = TypeVar("_T")

_VBI_LINES = 32
"""SMPTE ST 356 codes 608 or 512 lines, of which the last 576 or 480 are the picture."""
_SD_LINES = 576
_ROTATIONS = {90: ("transpose=cclock",), 180: ("hflip", "vflip"), 270: ("transpose=clock",)}
_SCALER = "bicubic+accurate_rnd+full_chroma_inp+bitexact"
_UNTAGGED = "setparams=colorspace=unknown:color_primaries=unknown:color_trc=unknown:range=unknown"
"""Given tags, FFmpeg would convert between colour spaces, and equal samples would no longer be equal."""


class Conformed(NamedTuple):
    planes: list[Plane]
    bit_depth: int
    notes: tuple[str, ...]


def native_shape(frame: VideoFrame, *, interlaced: bool) -> Shape:
    """The shape of a frame's picture, upright and without VBI lines."""
    width, height = frame.width, frame.height - _vbi_lines(frame)
    return Shape(height, width, interlaced) if frame.rotation % 180 == 90 else Shape(width, height, interlaced)


class Conformer(Generic[_T]):
    def __init__(self, shape: Shape, *, field_rate: bool, stated_scan: Scan | None) -> None:
        """`stated_scan` overrides the frames' own flags."""
        self.shape, self._field_rate, self._stated_scan = shape, field_rate, stated_scan
        self._unpacker, self._reshaper, self._flag_test = FilterGraph(), FilterGraph(), FilterGraph()
        self._pending: deque[tuple[_T, bool, list[str]]] = deque()
        """Of each frame still in the filters: its tag, whether it has full range, and its notes."""
        self._seen_interlaced = False
        self._fields = FieldSwapDetector()

    def conform(self, frames: Iterable[tuple[VideoFrame, _T]]) -> Iterator[tuple[Conformed, _T]]:
        """One picture for each frame, with the tag that came with it. Deinterlacing holds one back."""
        for frame, tag in frames:
            scan = self.flagged_scan(frame)
            notes: list[str] = []
            self._pending.append((tag, planes.is_full_range(frame), notes))
            (planar,) = self._unpacker.run(self._unpack_filters(frame, notes), frame)
            luma, depth = planes.views(planar)[0], planes.bit_depth(planar.format)
            if swapped := self._fields.add(luma, depth, scan, field_rate=self._field_rate):
                notes.append(swapped)
            yield from map(self._finish, self._reshaper.run(self._reshape_filters(planar, scan, notes), planar))
        yield from map(self._finish, self._reshaper.flush())

    def flagged_scan(self, frame: VideoFrame) -> Scan:
        if self._stated_scan or not frame.interlaced_frame:
            return self._stated_scan or Scan.PROGRESSIVE
        # PyAV does not show a frame's field order, but a filter can choose by it.
        chosen = self._flag_test.run(("select=eq(interlace_type,TOPFIRST)",), frame)
        return Scan.TOP_FIRST if chosen else Scan.BOTTOM_FIRST

    def _unpack_filters(self, frame: VideoFrame, notes: list[str]) -> tuple[str, ...]:
        steps: list[str] = []
        if lines := _vbi_lines(frame):
            steps.append(f"crop=iw:ih-{lines}:0:{lines}")
            notes.append(f"the {lines} VBI lines at the top of {frame.width}x{frame.height} are cropped")
        planar = planes.planar_format(frame.format.name)
        if planes.is_rgb(frame.format):
            matrix = "709" if frame.height > _SD_LINES else "601"
            steps += [f"scale=out_color_matrix=bt{matrix}:out_range=tv:flags={_SCALER}", f"format={planar}"]
            notes.append(f"RGB is converted to Y'CbCr with the BT.{matrix} matrix")
        elif planar != frame.format.name or frame.planes[0].line_size < 0:
            steps += [_UNTAGGED, f"format={planar}", "copy"]
        if turn := _ROTATIONS.get(frame.rotation % 360):
            steps += [_UNTAGGED, *turn, "copy"]
            notes.append(f"turned {frame.rotation % 360} degrees anticlockwise, as its display matrix says")
        return tuple(steps)

    def _reshape_filters(self, frame: VideoFrame, scan: Scan, notes: list[str]) -> tuple[str, ...]:
        steps: list[str] = []
        shape = self.shape
        # MPEG-2 may flag each frame as it finds it. The steps stay, and pass progressive frames through.
        self._seen_interlaced |= scan is not Scan.PROGRESSIVE
        if self._seen_interlaced and not shape.interlaced:
            steps.append("bwdif=mode=send_frame:deint=interlaced")
            notes.append("deinterlaced with bwdif, keeping the first field of each frame")
        elif shape.interlaced and not self._seen_interlaced:
            notes.append("flagged progressive, but taken as interlaced like the raster")
        if (frame.width, frame.height) != shape[:2]:
            by_field = self._seen_interlaced and shape.interlaced and frame.height % 4 == shape.height % 4 == 0
            steps.append(f"scale={shape.width}:{shape.height}:interl={by_field:d}:flags={_SCALER}")
            how = "bicubic, field by field" if by_field else "bicubic"
            notes.append(f"scaled from {frame.width}x{frame.height} to {shape.width}x{shape.height} ({how})")
        if not steps:
            return ()
        flags = [f"setfield={'tff' if scan is Scan.TOP_FIRST else 'bff'}"] if self._stated_scan else []
        return (_UNTAGGED, *flags, *steps, f"format={frame.format.name}")

    def _finish(self, frame: VideoFrame) -> tuple[Conformed, _T]:
        tag, full_range, notes = self._pending.popleft()
        samples, depth = planes.views(frame), planes.bit_depth(frame.format)
        if full_range:
            samples = planes.to_limited_range(samples, depth)
            notes.append("full range is converted to limited range")
        return Conformed(samples, depth, tuple(notes)), tag


def _vbi_lines(frame: VideoFrame) -> int:
    """Progressive 4:2:0 of 720x512 is more likely an ordinary picture than a copy of D-10."""
    broadcast = frame.interlaced_frame or "422" in frame.format.name
    return _VBI_LINES if frame.width == 720 and (frame.height == 608 or (frame.height == 512 and broadcast)) else 0
