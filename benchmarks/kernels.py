"""CPU time of each model on decoded 1080p, on one thread, beside FFmpeg's and libvmaf's in the same run.

Name some models to run only those.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
import numpy as np

from support.markdown import heading, row
from support.pair_filter import PairFilter
from support.pairs import PAL, as_picture, grey, method_of
from support.records import settings
from support.video import footage, write_clip
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.models.catalogue import MODELS
from vqstream.operators.models.descriptor import (
    AnsweringMethod,
    Calibration,
    DisplayedFrame,
    FrameContext,
    FramePair,
    Region,
)
from vqstream.operators.models.picture_method import PicturePair
from vqstream.schemas.picture import Raster
from vqstream.schemas.results import Status

WIDTH, HEIGHT = 1920, 1080
FORMATS = {8: "yuv420p", 10: "yuv420p10le"}
LEAD, FRAMES, ROUNDS = 25, 50, 7
"""The lead is history, and is not timed. Fifty frames hold two of model C's seconds, and of model A's transforms."""
STARTS = (0, 7, 13)
"""Of three taps' runs. Nodes that started together would have more work in common."""
CALIBRATION = Calibration(Region(0, HEIGHT, 0, WIDTH), gain=1.01, offset=-1)
FIVE = ("j240", "bt1885a", "bt1885b", "bt1885c", "rr-ms-ssim")
NODES = ("source", "mid-chain", "end")


class Clips(NamedTuple):
    """Frames that FFmpeg owns, as a decoder's are. Together they are far larger than the processor's caches."""

    source: list
    coded: list
    questions: dict

    def pictures(self):
        """New ones each time, so that no round finds work that another did."""
        return [[*map(as_picture, frames)] for frames in (self.source, self.coded)]


def clips():
    frames = footage.__wrapped__("bbb_1080p24.mp4", LEAD + FRAMES, (WIDTH, HEIGHT), start=100)
    with TemporaryDirectory() as folder:
        path = write_clip(Path(folder, "coded.mov"), frames, crf=30, preset="veryfast")
        with av.open(path) as container:
            coded = list(container.decode(video=0))
    source = [av.VideoFrame.from_ndarray(frame, format="yuv420p").reformat(format="nv12") for frame in frames]
    return {
        depth: Clips(*([frame.reformat(format=name) for frame in side] for side in (source, coded)), {})
        for depth, name in FORMATS.items()
    }


def cpu_ms(step, frames=FRAMES):
    start = time.thread_time()
    for at in range(LEAD, LEAD + frames):
        step(at)
    return 1000 * (time.thread_time() - start) / frames


def in_ffmpeg(name, frames, clips, **options):
    """A filter of two inputs. Its first frame, which sets it up, is not timed."""
    peer = PairFilter(name, clips.source[0], **options)

    def step(at):
        peer.measure(clips.source[at], clips.coded[at])

    step(LEAD - 1)
    return cpu_ms(step, frames)


def plain_read(clips):
    """NumPy's quickest way through a plane's memory."""
    planes = [np.frombuffer(frame.planes[0], np.uint64) for frame in clips.coded]
    return cpu_ms(lambda at: np.bitwise_or.reduce(planes[at]))


@cache
def method_named(name):
    """One for all rounds, as a process has."""
    return method_of(MODELS[name], grey(np.zeros((HEIGHT, WIDTH))))


def extractor(name, pictures, start, first_node):
    method, history = method_named(name), MODELS[name].history(PAL)
    return lambda at: method.extract(pictures[max(at - history, 0) : at + 1], FrameContext(start + at, PAL, first_node))


def answerer(name, pictures, questions):
    method = method_named(name)
    showings, history = [*map(partial(DisplayedFrame, Status.MATCHED), questions, pictures)], method.answer_history(PAL)
    return lambda at: method.answer(showings[max(at - history, 0) : at + 1], CALIBRATION, (PAL, PAL))


def at_node(names, node, clips):
    """In a chain of three. Mid-chain answers the source and extracts for the end, which answers both."""
    (source, coded), upstream, steps = clips.pictures(), NODES.index(node), []
    for name in names:
        answers = isinstance(method_named(name), AnsweringMethod)
        if node != "end" or not answers:
            steps.append(extractor(name, coded if upstream else source, STARTS[upstream], not upstream))
        for start in STARTS[: upstream * answers]:
            steps.append(answerer(name, coded, questions(name, start, clips)))
    for step in steps:
        step(LEAD - 1)
    return cpu_ms(lambda at: [step(at) for step in steps])


def questions(name, start, clips):
    if (name, start) not in clips.questions:
        clips.questions[name, start] = [*map(extractor(name, clips.pictures()[0], start, True), range(LEAD + FRAMES))]
    return clips.questions[name, start]


def in_tap(clips):
    """With what every tap adds: the signature, calibration's profiles and the record."""
    raster, pictures = Raster(WIDTH, HEIGHT, PAL), clips.pictures()[0]
    tap = Extractor(
        settings(calibrate="auto"), channel="c", node="a", run="r", raster=raster, live=False, timecode_source=None
    )
    return cpu_ms(lambda at: tap.add(replace(pictures[at], label=at)))


def in_join(name, frames, clips):
    """Each pair is prepared and inspected, in runs as the join makes them, and each second ends a window."""
    model, sides = MODELS[name], clips.pictures()
    method, pairs, moments = method_named(name), [], []
    run = 8 if method.looks_ahead else 1

    def step(at):
        ahead = sides[0][at + 1] if method.looks_ahead else None
        pairs.append(PicturePair(Status.MATCHED, *(method.prepare(side[at]) for side in sides), ahead))
        if (at + 1 - LEAD) % run == 0:
            views = [pairs[max(last - model.history(PAL), 0) : last + 1] for last in range(len(pairs))]
            moments.extend(FramePair(Status.MATCHED, b"", b"", each) for each in method.inspect_run(views[-run:], None))
            del pairs[:-2]
        if (at + 1 - LEAD) % PAL.nominal == 0:
            method.score(moments[-PAL.nominal :] * round(model.options().window_s), PAL)
        for side in sides:
            side[at] = None

    return cpu_ms(step, frames)


# An empty `model` keeps libvmaf from working out VMAF as well.
PEERS = {
    "FFmpeg `psnr`": partial(in_ffmpeg, "psnr", FRAMES),
    "one read of luma": plain_read,
    "libvmaf VMAF": partial(in_ffmpeg, "libvmaf", 8),
    "libvmaf MS-SSIM": partial(in_ffmpeg, "libvmaf", 2, model="", feature="name=float_ms_ssim"),
    "libvmaf SSIM, unscaled": partial(in_ffmpeg, "libvmaf", 2, model="", feature="name=float_ssim:scale=1"),
}
PSNR, READ, VMAF, MS_SSIM, SSIM = PEERS


class Line(NamedTuple):
    title: str
    ours: Callable
    peer: str
    most: str | None = None
    """The greatest ratio that we aim for."""


def by_node(name, most):
    return [Line(f"`{name}`, {node}", partial(at_node, [name], node), VMAF, most) for node in NODES]


def of_pairs(name, frames, peer, most=None):
    return Line(f"`{name}`", partial(in_join, name, frames), peer, most)


J240 = partial(at_node, ["j240"], "source")
LINES = [
    Line("`j240`", J240, PSNR, "0.75"),
    Line("`j240`", J240, READ),
    Line("`j240`, signature and calibration", in_tap, PSNR),
    of_pairs("psnr", FRAMES, PSNR, "1.0"),
    *by_node("bt1885a", "1/15"),
    *by_node("bt1885b", "1/30"),
    *by_node("bt1885c", "1/30"),
    Line("`rr-ms-ssim`, any node", partial(at_node, ["rr-ms-ssim"], "source"), VMAF, "1/30"),
    Line("The five feature models, mid-chain", partial(at_node, FIVE, "mid-chain"), VMAF),
    of_pairs("j341", 25, VMAF, "1/4"),
    of_pairs("ms-ssim", 10, MS_SSIM, "1/20"),
    of_pairs("ssim", 10, SSIM),
    of_pairs("vmaf", 8, VMAF),
    of_pairs("dct-vqm", 10, VMAF),
    of_pairs("msad", FRAMES, PSNR),
    of_pairs("delta", FRAMES, PSNR),
    Line("`signal`", partial(at_node, ["signal"], "source"), VMAF),
]


def ratio(value, most):
    text = f"1/{1 / value:.0f}" if value < 0.2 else f"{value:.2f}"
    return f"{text}, missed" if most and value > Fraction(most) else text


def speed(lines, by_depth):
    """The least of several rounds, each of which runs every peer and every model: other load only adds time."""
    works = dict.fromkeys(work for line in lines for work in (PEERS[line.peer], line.ours))
    keys = [(work, depth) for depth in by_depth for work in works]
    rounds = [[work(by_depth[depth]) for work, depth in keys] for _ in range(ROUNDS)]
    least = dict(zip(keys, np.min(rounds, axis=0), strict=True))
    heading(
        "Ours", "Peer", "Aim", *(title for depth in by_depth for title in (f"{depth}-bit, ms", "Peer, ms", "Ratio"))
    )
    for line in lines:
        times = [(least[line.ours, depth], least[PEERS[line.peer], depth]) for depth in by_depth]
        cells = (cell for ours, peer in times for cell in (f"{ours:.3g}", f"{peer:.3g}", ratio(ours / peer, line.most)))
        row(line.title, line.peer, line.most or "", *cells)


def main(names=()):
    speed([line for line in LINES if not names or any(f"`{name}`" in line.title for name in names)], clips())


if __name__ == "__main__":
    main(sys.argv[1:])
