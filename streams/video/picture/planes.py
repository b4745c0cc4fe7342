"""Converts between PyAV's frames and the sample planes of a `Picture`."""

from functools import cache

import av
import numpy as np
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange

from vqstream.schemas.frames import PixelFormat
from vqstream.schemas.picture import Picture, Plane

_DEPTHS = (8, 9, 10, 12, 14, 16)


def bit_depth(fmt: VideoFormat) -> int:
    return max(component.bits for component in fmt.components)


def is_rgb(fmt: VideoFormat) -> bool:
    return fmt.is_rgb or fmt.has_palette or fmt.is_bayer or fmt.name.startswith("xyz")


def is_grey(fmt: VideoFormat) -> bool:
    return len(fmt.components) < 3


def is_full_range(frame: VideoFrame) -> bool:
    return not is_rgb(frame.format) and (frame.color_range == ColorRange.JPEG or frame.format.name.startswith("yuvj"))


@cache
def planar_format(name: str) -> str:
    """The nearest pixel format that `views` can read, which is often the same."""
    fmt = VideoFormat(name, 16, 16)
    depth = next((depth for depth in _DEPTHS if depth >= bit_depth(fmt)), 16)
    suffix = "" if depth == 8 else f"{depth}le"
    if is_rgb(fmt):
        return f"gbrp{suffix}"
    if is_grey(fmt):
        return f"gray{suffix}"
    if name.startswith("yuv") and name.endswith(f"p{suffix}"):
        return name
    layout = {(8, 8): "420", (8, 16): "422", (4, 16): "411"}.get((fmt.chroma_width(), fmt.chroma_height()), "444")
    return planar if (planar := f"yuv{layout}p{suffix}") in av.video.format.names else f"yuv444p{suffix}"


def ycbcr_format(planar_rgb: str) -> str:
    return planar_rgb.replace("gbr", "yuv444")


def views(frame: VideoFrame) -> list[Plane]:
    """Y', and Cb and Cr if there are any, in the frame's own memory."""
    kind = np.dtype(np.uint8 if bit_depth(frame.format) == 8 else np.uint16)
    planes = []
    for plane in frame.planes[:3]:
        rows: Plane = np.frombuffer(memoryview(plane), kind).reshape(plane.height, -1)[:, : plane.width]
        rows.flags.writeable = False  # the decoder may still predict from them
        planes.append(rows)
    return planes


def of(picture: Picture) -> list[Plane]:
    return [picture.luma, *(picture.chroma or ())]


def size_bytes(picture: Picture) -> int:
    return sum(plane.nbytes for plane in of(picture))


def to_picture(planes: list[Plane], depth: int, label: int, time_us: int, coded_bytes: int | None = None) -> Picture:
    return Picture(planes[0], (planes[1], planes[2]) if len(planes) > 1 else None, depth, label, time_us, coded_bytes)


def to_frame(picture: Picture, width: int, height: int) -> VideoFrame:
    """A frame that is larger than the picture repeats its right and bottom edges."""
    frame = VideoFrame(width, height, str(PixelFormat.of(picture)))
    for plane, samples in zip(frame.planes, of(picture), strict=True):
        rows, columns = samples.shape
        target = np.frombuffer(memoryview(plane), samples.dtype).reshape(plane.height, -1)
        target[:rows, :columns] = samples
        target[:rows, columns : plane.width] = samples[:, -1:]
        target[rows:] = target[rows - 1]
    return frame


def to_limited_range(planes: list[Plane], depth: int) -> list[Plane]:
    return [_limited(depth, chroma=at > 0).take(plane, mode="clip") for at, plane in enumerate(planes)]


@cache
def _limited(depth: int, *, chroma: bool) -> Plane:
    """The limited-range value of each full-range one, by the quantization formulas of BT.2100 table 9."""
    values, peak = np.arange(1 << depth), (1 << depth) - 1
    levels = 128 + 224 * (values - (1 << depth - 1)) / peak if chroma else 16 + 219 * values / peak
    table: Plane = np.floor(levels * (1 << depth - 8) + 0.5).astype(np.uint8 if depth == 8 else np.uint16)
    return table
