"""What frames on Kafka cost at 1080p25: each codec, and one worker with all three roles on a link with a delay.

The worker starts on a backlog, so that every queue on its way fills. Times are CPU time. It writes 1.6 GB to the broker
at a time, and deletes it. Set VQSTREAM_TEST_KAFKA to use a broker that is already running.
"""

import os
import time
import uuid
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from support.cli import VQSTREAM
from support.cost import cost
from support.frames import header_of, picture_of
from support.kafka import Chain, LocalKafka
from support.markdown import heading, row
from support.tables import read_table
from support.video import footage, read_clip, write_clip
from vqstream.schemas.frames import FrameCodec
from vqstream.streams import FramePublisher
from vqstream.streams.frames.payload import decode, encode
from vqstream.streams.kafka.cluster import Cluster

FRAMES = 250
NODES = ["playout", "encoder"]
MODELS = ["j240", "psnr", "ms-ssim", "j341"]
LINKS = [("raw", 0), ("raw", 5)]


def codecs(frames):
    heading("Codec", "Mbit/s", "Encoding, ms a frame", "Decoding, ms a frame", "Luma PSNR, dB")
    pictures = list(map(picture_of, frames))
    for codec in FrameCodec:
        started = time.process_time()
        packed = [encode(picture, codec) for picture in pictures]
        encoded = time.process_time()
        back = [decode(header_of(pictures[0]), *each) for each in packed]
        times_ms = (f"{1000 * s / len(frames):.1f}" for s in (encoded - started, time.process_time() - encoded))
        mse = np.mean([(a.luma.astype(float) - b.luma) ** 2 for a, b in zip(pictures, back, strict=True)])
        rate = 25 * 8 * np.mean([len(payload) for _, payload in packed]) / 1e6
        row(codec, f"{rate:.0f}", *times_ms, f"{10 * np.log10(255**2 / mse):.1f}" if mse else "lossless")


def publish(chain, clips, delay_s):
    """Each clip to and fro, in the order in which live taps would send it."""
    order = list(islice(cycle([*range(len(clips[0]) - 1), *range(len(clips[0]) - 1, 0, -1)]), FRAMES))
    timing = {"channel": "news", "rate": 25, "timecode": "10:00:00:00", "live": False}
    with ExitStack() as stack:
        publishers = [stack.enter_context(FramePublisher(chain.config, node=node, **timing)) for node in NODES]
        for _, end, at in sorted((n + 25 * delay_s * end, end, at) for end in (0, 1) for n, at in enumerate(order)):
            publishers[end].publish(av.VideoFrame.from_ndarray(clips[end][at], format="yuv420p"))


def main():
    source = footage("bbb_1080p24.mp4", count=50, size=(1920, 1080), start=190)
    codecs(source[::5])
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = os.environ.get("VQSTREAM_TEST_KAFKA") or stack.enter_context(LocalKafka()).address
        coded = read_clip(write_clip(folder / "coded.mov", source, codec="mpeg2video", qmin=6, qmax=6))
        heading("Codec", "Delay, s", "Pairs scored", "Worker's peak memory, MB", "Its CPU, s for 10 s of video")
        for codec, delay_s in LINKS:
            (home := folder / f"{codec}-{delay_s}").mkdir()
            chain = Chain(broker, home, f"frames-{uuid.uuid4().hex[:8]}")
            chain.configure(channels={"news": {"nodes": NODES, "models": MODELS, "frame_codec": codec}})
            try:
                publish(chain, (source, coded), delay_s)
                cpu_s, peak_mb = cost(VQSTREAM, "worker", "--config", chain.file, "--exit-when-idle", 1)
            finally:
                Cluster(chain.config.kafka).delete_topics()
            pairs = len(read_table(chain.results, "frames", "psnr_y IS NOT NULL"))
            row(codec, delay_s, pairs, f"{peak_mb:.0f}", f"{cpu_s:.1f}")


if __name__ == "__main__":
    main()
