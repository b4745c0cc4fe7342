"""Conforms decoded frames to what models receive: planar Y'CbCr in limited range, in the channel's shape."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from av import VideoFrame

from vqstream.operators.calibration.colour import BT601, BT709, tagged_matrix
from vqstream.schemas.picture import UNSPECIFIED, PictureFormat, Plane, Shape

from . import planes
from .display import Display, Presentation
from .fields import FieldSwapDetector, Scan
from .filters import UNTAGGED, FilterGraph
from .scaler import NativePicture, Scaler

_T = TypeVar("_T")

_SD_LINES = 576


class Conformed(NamedTuple):
    planes: list[Plane]
    bit_depth: int
    notes: tuple[str, ...]
    native: NativePicture


def native_shape(frame: VideoFrame, *, interlaced: bool, display: Display | None = None) -> Shape:
    """The shape of a frame's picture as it is shown: cropped, and upright."""
    shown = (display or Display()).present(frame)
    return Shape(shown.width, shown.height, interlaced)


class Conformer(Generic[_T]):
    def __init__(
        self, shape: Shape, *, field_rate: bool, stated_scan: Scan | None, display: Display | None = None
    ) -> None:
        """`stated_scan` overrides the frames' own flags."""
        self.shape, self._field_rate, self._stated_scan = shape, field_rate, stated_scan
        self._display = display or Display()
        self._unpacker, self._deinterlacer, self._flag_test = FilterGraph(), FilterGraph(), FilterGraph()
        self._presenter, self._scaler = FilterGraph(), Scaler()
        self._pending: deque[tuple[_T, Presentation, PictureFormat, bool, list[str]]] = deque()
        """Of each frame still in the filters. The flag says whether it has full range, and its notes follow."""
        self._seen_interlaced = False
        self._aspect: float | None = None
        """The first frame's. A stream that changes its size changes its pixels' shape too, which PyAV does not show."""
        self._fields = FieldSwapDetector()

    def conform(self, frames: Iterable[tuple[VideoFrame, _T]]) -> Iterator[tuple[Conformed, _T]]:
        """One picture for each frame, with the tag that came with it. Deinterlacing holds one back."""
        for frame, tag in frames:
            scan, shown = self.flagged_scan(frame), self._display.present(frame)
            notes = list(shown.notes)
            self._pending.append((tag, shown, self._format(frame, shown), planes.is_full_range(frame), notes))
            (planar,) = self._unpacker.run(_unpack_filters(frame, shown.vbi_lines), frame)
            luma, depth = planes.views(planar)[0], planes.bit_depth(planar.format)
            if swapped := self._fields.add(luma, depth, scan, field_rate=self._field_rate):
                notes.append(swapped)
            yield from map(self._finish, self._deinterlacer.run(self._scan_filters(planar, scan, notes), planar))
        yield from map(self._finish, self._deinterlacer.flush())

    def flagged_scan(self, frame: VideoFrame) -> Scan:
        if self._stated_scan or not frame.interlaced_frame:
            return self._stated_scan or Scan.PROGRESSIVE
        # PyAV does not show a frame's field order, but a filter can choose by it.
        chosen = self._flag_test.run(("select=eq(interlace_type,TOPFIRST)",), frame)
        return Scan.TOP_FIRST if chosen else Scan.BOTTOM_FIRST

    def _format(self, frame: VideoFrame, shown: Presentation) -> PictureFormat:
        if planes.is_rgb(frame.format):
            matrix = BT709 if frame.height > _SD_LINES else BT601
        else:
            matrix = UNSPECIFIED if planes.is_grey(frame.format) else tagged_matrix(frame.colorspace)
        self._aspect = self._aspect or shown.aspect
        colour = matrix, frame.color_primaries or UNSPECIFIED, frame.color_trc or UNSPECIFIED
        return PictureFormat(shown.width, shown.height, self._aspect, *colour)

    def _scan_filters(self, frame: VideoFrame, scan: Scan, notes: list[str]) -> tuple[str, ...]:
        # MPEG-2 may flag each frame as it finds it. The steps stay, and pass progressive frames through.
        self._seen_interlaced |= scan is not Scan.PROGRESSIVE
        if self.shape.interlaced and not self._seen_interlaced:
            notes.append("flagged progressive, but taken as interlaced like the raster")
        if self.shape.interlaced or not self._seen_interlaced:
            return ()
        notes.append("deinterlaced with bwdif, keeping the first field of each frame")
        flags = [f"setfield={'tff' if scan is Scan.TOP_FIRST else 'bff'}"] if self._stated_scan else []
        return UNTAGGED, *flags, "bwdif=mode=send_frame:deint=interlaced", f"format={frame.format.name}"

    def _finish(self, frame: VideoFrame) -> tuple[Conformed, _T]:
        tag, shown, form, full_range, notes = self._pending.popleft()
        if shown.steps:  # only now, since a crop or a turn can change the order of fields
            (frame,) = self._presenter.run((UNTAGGED, *shown.steps, f"format={frame.format.name}", "copy"), frame)
        native = NativePicture(frame, form, self._seen_interlaced and self.shape.interlaced, full_range)
        samples, depth, _, scaling = self._scaler.scale(native, self.shape)
        return Conformed(samples, depth, (*notes, *scaling), native._replace(notes=scaling)), tag


def _unpack_filters(frame: VideoFrame, vbi_lines: int) -> tuple[str, ...]:
    steps = [f"crop=iw:ih-{vbi_lines}:0:{vbi_lines}"] if vbi_lines else []
    planar = planes.planar_format(frame.format.name)
    if planar != frame.format.name or frame.planes[0].line_size < 0:
        steps += [UNTAGGED, f"format={planar}", "copy"]
    return tuple(steps)
