"""What BT.1885 costs: bit rates as measured, and the memory of a tap.

Name `rates` or `memory` to run only that. Set VQSTREAM_TEST_KAFKA to use a broker that is already running.
"""

import sys
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av

from support import damage
from support.bt1885 import Link, from_yuv420p
from support.cli import VQSTREAM
from support.cost import cost
from support.kafka import new_chain
from support.markdown import heading, row
from support.video import footage, write_clip
from vqstream import streams
from vqstream.schemas import Timebase

CLIP, HD = "bbb_1080p24.mp4", (1920, 1080)
A, B, C = MODELS = ["bt1885a", "bt1885b", "bt1885c"]
SETTINGS = [(A, 15), (A, 80), (A, 256), (B, 80), (B, 256), (C, None)]
RASTERS = [((720, 486), 30), ((720, 576), 25), ((1280, 720), 50), (HD, 25)]
NODES = ["playout", "encoder", "transmitter"]


def label(model, rate):
    return f"`{model}` at {rate}" if rate else f"`{model}`"


def options(rate):
    return {"kbit_per_s": rate} if rate else {}


def kbit_per_s(payloads, fps):
    """Over whole cycles: from the first of the largest payloads up to the last."""
    sizes = [len(payload) for payload in payloads]
    first, *_, last = (at for at, size in enumerate(sizes) if size == max(sizes))
    return 8 * sum(sizes[first:last]) * fps / (last - first) / 1000


def rates(folder):
    """On a stream that has run for a while: model B's source is silent for its first second."""
    cells = defaultdict(list)
    for size, fps in RASTERS:
        frames = footage.__wrapped__(CLIP, 240, size)
        pictures = [from_yuv420p(frames[at % len(frames)]) for at in range(9 * fps)]
        for model, rate in SETTINGS:
            link = Link(model, pictures, pictures, Timebase(Fraction(fps)), **options(rate))
            cells[label(model, rate)].append(f"{kbit_per_s(link.sent, fps):.1f} / {kbit_per_s(link.replies, fps):.0f}")
    heading("kbit/s, source / processed", *(f"{width}x{height} at {fps}" for (width, height), fps in RASTERS))
    for name, by_raster in cells.items():
        row(name, *by_raster)

    frames = footage(CLIP, 200, (720, 576))
    file, pictures = damage.plain(frames, folder / "sd", 25), [from_yuv420p(frame) for frame in frames]
    heading("kbit/s beside the payload at 720x576, source / processed", "`calibrate=off`", "`calibrate=auto`")
    for model in MODELS:
        link, overheads = Link(model, pictures, pictures), []
        for calibrate in ("off", "auto"):
            with new_chain(nodes=NODES[:2], models=[model], calibrate=calibrate) as chain:
                sent = [streams.tap(file, chain.config, channel="news", node=node).bytes for node in NODES[:2]]
            extra = (total - sum(map(len, side)) for total, side in zip(sent, (link.sent, link.replies), strict=True))
            overheads.append(" / ".join(f"{8 * size * 25 / len(frames) / 1000:.0f}" for size in extra))
        row(f"`{model}`", *overheads)


def memory(folder):
    heading("A tap's peak memory with all three", *(f"{place} node" for place in ("First", "Middle", "Last")))
    frames = footage.__wrapped__(CLIP, 240, HD)
    for fps, layout in (25, "yuv420p"), (30, "yuv422p10le"), (60, "yuv420p"):
        converted = (av.VideoFrame.from_ndarray(frame, format="yuv420p").reformat(format=layout) for frame in frames)
        file = write_clip(folder / "hd.mov", converted, fps, crf=20, preset="ultrafast")
        with new_chain(nodes=NODES, models=MODELS) as chain:
            tap = VQSTREAM, "tap", file, "--config", chain.file, "--channel", "news", "--node"
            row(f"1080p{fps}, {layout}", *(f"{cost(*tap, node)[1]:.0f} MB" for node in NODES))


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        for part in rates, memory:
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(Path(temporary))
