"""Views of a link's two timelines in which their signatures can be compared, though their pictures differ in format."""

from typing import Any, cast

from ...calibration.signatures import SignatureMap, mapping
from .timeline import Frame, Timeline


def comparable(timelines: tuple[Timeline, Timeline], reference: Frame, processed: Frame) -> tuple[Timeline, Timeline]:
    """For the runs that these two frames belong to. Nearly always, they are the timelines themselves."""
    maps = mapping(reference.batch, processed.batch)
    return cast(tuple[Timeline, Timeline], tuple(map(_MappedTimeline, timelines, maps))) if maps else timelines


class _MappedTimeline:
    def __init__(self, timeline: Timeline, signature_map: SignatureMap) -> None:
        self._timeline, self._map = timeline, signature_map

    def __getattr__(self, name: str) -> Any:
        return getattr(self._timeline, name)

    def frames(self, start: int, end: int) -> list[Frame]:
        return list(map(self._mapped, self._timeline.frames(start, end)))

    def frame(self, number: int) -> Frame:
        return self._mapped(self._timeline.frame(number))

    def _mapped(self, frame: Frame) -> Frame:
        return frame._replace(signature=self._map(frame.signature)) if frame.seen else frame
