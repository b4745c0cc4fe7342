"""What a tap costs: J.240's CPU time beside FFmpeg's `psnr` filter, and memory over a long run."""

import subprocess
import time
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from support.cli import VQSTREAM
from support.kafka import Chain, LocalKafka
from support.records import PAL, settings
from support.shared import natural
from support.video import FfmpegPsnr, footage, write_clip
from vqstream.operators.extraction import Extraction
from vqstream.operators.model import Place
from vqstream.operators.models import MODELS, method_for
from vqstream.schemas.picture import Picture, Raster

CLIP, FRAMES, ROUNDS = "bbb_1080p24.mp4", 100, 9
RASTER = Raster(1920, 1080, PAL)


def picture(frame, label):
    plane, depth = frame.planes[0], frame.format.components[0].bits
    rows = np.frombuffer(plane, np.uint8 if depth == 8 else np.uint16).reshape(plane.height, -1)
    return Picture(rows[:, : plane.width], None, depth, label, 0)


def cpu_ms(work):
    start = time.process_time()
    for at in range(FRAMES):
        work(at)
    return 1000 * (time.process_time() - start) / FRAMES


def speed(layout):
    """Each frame is a different 1080p picture, so nothing is read from the cache."""
    with av.open(str(natural(CLIP))) as container:
        frames = [frame.reformat(format=layout) for frame in islice(container.decode(video=0), 2 * FRAMES)]
    pictures = [picture(frame, label) for label, frame in enumerate(frames)]
    peer, defaults = FfmpegPsnr(frames[0]), settings(calibrate="auto")
    j240 = method_for(MODELS["j240"].spec(defaults.options("j240"), RASTER))
    tap = Extraction(defaults, channel="c", node="a", run="r", raster=RASTER, live=False, timecode_source=None)
    works = {
        "FFmpeg `psnr`, one pair": lambda at: peer.luma_mse(frames[at], frames[FRAMES + at]),
        "`j240`": lambda at: j240.extract(pictures[at : at + 1], Place(at, PAL, first_node=True)),
        "`j240`, signature and calibration": lambda at: tap.add(pictures[at]),
    }
    times = np.median([[cpu_ms(work) for work in works.values()] for _ in range(ROUNDS)], axis=0)
    for name, each in zip(works, times, strict=True):
        print(f"| {layout} | {name} | {each:.3f} | {each / times[0]:.2f} |")


def resident_mb(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1000


def memory(minutes=(1, 5, 10)):
    """A transport stream, looped into a tap's standard input as fast as the tap takes it."""
    print("\n| Minutes of 1080p | Tap's peak memory, MB |\n|---|---|")
    with TemporaryDirectory() as name, LocalKafka() as kafka, Chain(kafka.address, Path(name), "vq") as chain:
        loop = write_clip(Path(name, "loop.ts"), footage(CLIP, 125, (1920, 1080)), codec="mpeg2video", g=25)
        command = [VQSTREAM, "tap", "-", "--config", chain.file, "--channel", "news", "--node", "playout"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as tap:
            for played in range(1, 12 * minutes[-1] + 1):
                tap.stdin.write(loop.read_bytes())
                if played / 12 in minutes:
                    print(f"| {played // 12} | {resident_mb(tap.pid):.0f} |", flush=True)
        assert tap.returncode == 0


if __name__ == "__main__":
    print("| Pictures | Work | CPU ms per frame | Ratio |\n|---|---|---|---|")
    speed("yuv420p")
    speed("yuv420p10le")
    memory()
