"""Runs FFmpeg's libvmaf filter through PyAV, on planes in memory."""

import gc
import json
import time
from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import numpy as np

from vqstream.schemas.errors import ServiceError
from vqstream.schemas.picture import Plane

FORMATS = {8: "yuv420p", 10: "yuv420p10le", 12: "yuv420p12le", 16: "yuv420p16le"}
_MODEL = "version=vmaf_v0.6.1"
_TIME_BASE = Fraction(1, 25)  # it only orders the frames


def is_available() -> bool:
    import av.filter

    return "libvmaf" in av.filter.filters_available


def scores(pairs: Iterable[Sequence[Plane]], width: int, height: int, bit_depth: int) -> list[float]:
    """VMAF of each pair of luma planes. The processed plane comes first, as in the filter's inputs."""
    with TemporaryDirectory(prefix="vqstream-") as folder:
        log = Path(folder, "vmaf.json")
        _run_filter(pairs, width, height, FORMATS[bit_depth], log)
        frames = json.loads(_collect_log(log))["frames"]
    return [np.nan if (value := frame["metrics"].get("vmaf")) is None else value for frame in frames]


def _run_filter(pairs: Iterable[Sequence[Plane]], width: int, height: int, form: str, log: Path) -> None:
    import av.filter

    graph = av.filter.Graph()
    graph.threads = 1
    inputs = [graph.add_buffer(width=width, height=height, format=form, time_base=_TIME_BASE) for _ in range(2)]
    measure, sink = graph.add("libvmaf", model=_MODEL, log_path=str(log), log_fmt="json"), graph.add("buffersink")
    for pad, source in enumerate(inputs):
        source.link_to(measure, 0, pad)
    measure.link_to(sink)
    graph.configure()
    for pts, pair in enumerate(pairs):
        for source, luma in zip(inputs, pair, strict=True):
            # This model of VMAF reads luma alone, so chroma is left unset.
            frame = av.VideoFrame(width, height, form)
            np.frombuffer(cast(bytes, frame.planes[0]), luma.dtype).reshape(height, -1)[:, :width] = luma
            frame.pts, frame.time_base = pts, _TIME_BASE
            source.push(frame)
        sink.pull()


def _collect_log(log: Path) -> str:
    """The filter writes its log as its graph is freed. PyAV's graph has no `close`, and is in a reference cycle."""
    for attempt in range(200):
        gc.collect(min(attempt, 2))
        if log.exists() and (text := log.read_text()).rstrip().endswith("}"):
            return text
        if attempt >= 2:  # a collection does nothing while another thread is in one
            time.sleep(0.01)
    raise ServiceError(f"libvmaf wrote no scores to {log}: check that its disk has room, or set TMPDIR")
