"""FFmpeg's filters that compare two clips: the oracles of tests and the peers of benchmarks."""

from fractions import Fraction

import av

_TIME_BASE = Fraction(1, 25)


class PairFilter:
    """A filter with two inputs, on one thread, for `av.VideoFrame`s like `template`. The keywords are its options."""

    def __init__(self, name, template, **options):
        self._graph = graph = av.filter.Graph()
        graph.threads = 1
        shape = {"width": template.width, "height": template.height, "format": template.format}
        self._inputs = [graph.add_buffer(**shape, time_base=_TIME_BASE) for _ in range(2)]
        measure, self._sink = graph.add(name, **options), graph.add("buffersink")
        for pad, source in enumerate(self._inputs):
            source.link_to(measure, 0, pad)
        measure.link_to(self._sink)
        graph.configure()
        self._pts = 0

    def measure(self, reference, processed):
        """The metadata that the filter gives the next pair."""
        for source, frame in zip(self._inputs, (processed, reference), strict=True):
            frame.pts, frame.time_base = self._pts, _TIME_BASE
            source.push(frame)
        self._pts += 1
        return self._sink.pull().metadata
