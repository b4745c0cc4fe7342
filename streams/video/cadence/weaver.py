"""Weaves fields into frames, which keep the tags of their first field."""

import numpy as np
from av import VideoFrame
from av.video.plane import VideoPlane
from numpy.typing import NDArray

from ..picture.fields import Scan
from ..picture.filters import FilterGraph

_MODES = {Scan.PROGRESSIVE: "prog", Scan.TOP_FIRST: "tff", Scan.BOTTOM_FIRST: "bff"}


class Weaver:
    def __init__(self) -> None:
        self._fields, self._frames, self._flags = FilterGraph(), FilterGraph(), FilterGraph()

    def of_fields(self, first: VideoFrame, second: VideoFrame, scan: Scan) -> VideoFrame:
        """From two pictures of half the height."""
        steps = (f"weave=first_field={scan.value}",)
        (frame,) = self._fields.run(steps, first) + self._fields.run(steps, second)
        return frame

    def of_frames(self, first: VideoFrame, second: VideoFrame, scan: Scan) -> VideoFrame:
        """From the first field of one frame and the second field of another."""
        (frame,) = self._frames.run(("copy",), first)
        if second.planes[0].line_size < 0:
            (second,) = self._frames.run(("copy",), second)
        lines = slice(int(scan is Scan.TOP_FIRST), None, 2)
        for target, source in zip(map(_rows, frame.planes), map(_rows, second.planes), strict=True):
            width = min(target.shape[1], source.shape[1])
            target[lines, :width] = source[lines, :width]
        return frame

    def flagged(self, frame: VideoFrame, scan: Scan) -> VideoFrame:
        (result,) = self._flags.run((f"setfield={_MODES[scan]}",), frame)
        return result


def same_format(one: VideoFrame, other: VideoFrame) -> bool:
    return (one.width, one.height, one.format.name) == (other.width, other.height, other.format.name)


def _rows(plane: VideoPlane) -> NDArray[np.uint8]:
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
