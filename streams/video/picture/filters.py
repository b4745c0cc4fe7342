"""An FFmpeg filter graph, built again whenever its filters or its input's format change."""

from fractions import Fraction

import av
from av import VideoFrame

UNTAGGED = "setparams=colorspace=unknown:color_primaries=unknown:color_trc=unknown:range=unknown"
"""Given tags, FFmpeg would convert between colour spaces unasked."""


class FilterGraph:
    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._built_for: object = None

    def run(self, steps: tuple[str, ...], frame: VideoFrame) -> list[VideoFrame]:
        """The frames that are ready once this one has gone in. A step is written `name=arguments`."""
        key = steps, frame.width, frame.height, frame.format.name
        ready = self.flush() if key != self._built_for else []
        if not steps:
            return [*ready, frame]
        if self._graph is None:
            self._graph, self._built_for = _build(steps, frame), key
        self._graph.vpush(frame)
        return ready + _drain(self._graph)

    def flush(self) -> list[VideoFrame]:
        graph, self._graph, self._built_for = self._graph, None, None
        if graph is None:
            return []
        graph.vpush(None)
        return _drain(graph)


def _build(steps: tuple[str, ...], frame: VideoFrame) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 25))
    filters = [graph.add(name, arguments or None) for name, _, arguments in (step.partition("=") for step in steps)]
    graph.link_nodes(source, *filters, graph.add("buffersink")).configure()
    return graph


def _drain(graph: av.filter.Graph) -> list[VideoFrame]:
    frames = []
    try:
        while True:
            frames.append(graph.vpull())
    except (BlockingIOError, EOFError):
        return frames
