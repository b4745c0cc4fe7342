"""Netflix's VMAF, from the libvmaf filter of PyAV's FFmpeg."""

import gc
import json
import time
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import numpy as np

from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.picture import Picture, Plane

from ..descriptor import Measures, Region
from ..picture_method import PicturePair
from ..size import Size
from .frame_by_frame import FrameByFrame, cropped, deepened

MIN_SIDE = 72
"""Up to 68 columns, libvmaf 3.2 gives scores that depend on uninitialised memory. At 16x16 it ends the process."""
_MODEL = "version=vmaf_v0.6.1"
_FORMATS = {8: "yuv420p", 10: "yuv420p10le", 12: "yuv420p12le", 16: "yuv420p16le"}
_TIME_BASE = Fraction(1, 25)  # it only orders the frames


class Vmaf(FrameByFrame):
    """Beside its pair, a frame's score depends on the reference's pictures before and after: they give its motion."""

    looks_ahead = True

    def __init__(self, size: Size) -> None:
        import av.filter

        if "libvmaf" not in av.filter.filters_available:
            raise InputError(
                "vmaf needs FFmpeg's libvmaf filter, and this build of PyAV has none: "
                "install PyAV's own wheel (pip install --force-reinstall --only-binary av av), or choose another model"
            )
        if min(size.width, size.height) < MIN_SIDE:
            raise InputError(
                f"vmaf needs pictures of at least {MIN_SIDE}x{MIN_SIDE}, and these are {size.width}x{size.height}"
            )

    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        return self.inspect_run([pairs], area)[0]

    def inspect_run(self, run: Sequence[Sequence[PicturePair]], area: Region | None) -> list[Measures]:
        stretches: list[list[Sequence[PicturePair]]] = []
        for pairs in run:
            if stretches and _follows(pairs, stretches[-1][-1][-1]):
                stretches[-1].append(pairs)
            else:
                stretches.append([pairs])
        return [np.array([value]) for stretch in stretches for value in _score_stretch(stretch, area)]


def _before(pairs: Sequence[PicturePair]) -> Picture | None:
    """The reference's picture before the last pair's."""
    return next((pair.reference for pair in reversed(pairs[:-1]) if pair.reference is not None), None)


def _bit_depth(pair: PicturePair) -> int:
    return min(depth for depth in _FORMATS if depth >= max(pair.reference.bit_depth, pair.processed.bit_depth))


def _follows(pairs: Sequence[PicturePair], earlier: PicturePair) -> bool:
    """Whether one pass of libvmaf gives both frames the scores that each would get alone."""
    consecutive = _before(pairs) is earlier.reference and pairs[-1].reference is earlier.next_reference
    return consecutive and _bit_depth(pairs[-1]) == _bit_depth(earlier)


def _score_stretch(stretch: Sequence[Sequence[PicturePair]], area: Region | None) -> list[float]:
    first, last = stretch[0][-1], stretch[-1][-1]
    if min(cropped(first.reference.luma, area).shape) < MIN_SIDE:
        return [np.nan] * len(stretch)
    lead, tail = ([(each, each)] if each else [] for each in (_before(stretch[0]), last.next_reference))
    pictures = lead + [(pairs[-1].processed, pairs[-1].reference) for pairs in stretch] + tail
    with TemporaryDirectory(prefix="vqstream-") as folder:
        log = Path(folder, "vmaf.json")
        _feed(pictures, area, _bit_depth(first), log)
        frames = json.loads(_written(log))["frames"][len(lead) :][: len(stretch)]
    return [np.nan if (value := frame["metrics"].get("vmaf")) is None else value for frame in frames]


def _feed(pictures: Sequence[tuple[Picture, Picture]], area: Region | None, bit_depth: int, log: Path) -> None:
    """Each pair has the processed picture first, as the filter's inputs do."""
    import av.filter

    height, width = cropped(pictures[0][0].luma, area).shape
    form = _FORMATS[bit_depth]
    graph = av.filter.Graph()
    graph.threads = 1
    inputs = [graph.add_buffer(width=width, height=height, format=form, time_base=_TIME_BASE) for _ in range(2)]
    measure, sink = graph.add("libvmaf", model=_MODEL, log_path=str(log), log_fmt="json"), graph.add("buffersink")
    for pad, source in enumerate(inputs):
        source.link_to(measure, 0, pad)
    measure.link_to(sink)
    graph.configure()
    for pts, pair in enumerate(pictures):
        for source, picture in zip(inputs, pair, strict=True):
            # This model of VMAF reads luma alone, so chroma is left unset.
            frame = av.VideoFrame(width, height, form)
            luma = _samples(picture, area, bit_depth)
            np.frombuffer(cast(bytes, frame.planes[0]), luma.dtype).reshape(height, -1)[:, :width] = luma
            frame.pts, frame.time_base = pts, _TIME_BASE
            source.push(frame)
        sink.pull()


def _samples(picture: Picture, area: Region | None, bit_depth: int) -> Plane:
    """Never past the depth's greatest value, which libvmaf does not check."""
    luma = cropped(picture.luma, area)
    if picture.bit_depth > bit_depth:  # a neighbour, at a change of format
        luma = np.right_shift(luma, picture.bit_depth - bit_depth, dtype=np.uint16)
    elif bit_depth == 8:
        return luma
    luma = deepened(luma, min(picture.bit_depth, bit_depth), bit_depth).clip(max=(1 << bit_depth) - 1)
    return luma.astype(np.uint8 if bit_depth == 8 else np.uint16, copy=False)


def _written(log: Path) -> str:
    """The filter gives its scores only in a file, as its graph is freed, and PyAV leaves that to the collector."""
    for attempt in range(200):
        gc.collect(min(attempt, 2))
        if log.exists() and (text := log.read_text()).rstrip().endswith("}"):
            return text
        if attempt >= 2:  # a collection does nothing while another thread is in one
            time.sleep(0.01)
    raise ServiceError(f"libvmaf wrote no scores to {log}: check that its disk has room, or set TMPDIR")
