"""Footage on air: through real taps, each fed by a pipe at the pace of its pictures, or in memory."""

import subprocess
import time
from itertools import count

import numpy as np

from vqstream.schemas import wire

from .cli import TIMEOUT_S, wait_until
from .records import Alarmed, batches
from .video import flat, luma, read_clip, write_clip

RATE = 25


def spoilt(frames, fault, start, length):
    """A copy of the frames with a `freeze`, with `black`, or with noise of about 20 dB for `low_quality`."""
    frames, rng = list(frames), np.random.default_rng(start)
    for at in range(start, start + length):
        height, width = frames[at].shape
        if fault == "low_quality":
            frames[at] = (frames[at] + rng.integers(-44, 45, (height, width))).clip(0, 255).astype(np.uint8)
        else:
            frames[at] = frames[start - 1] if fault == "freeze" else flat(16, (width, height * 2 // 3))
    return frames


def faultless(frames, path, **coding):
    """The join and alarms of a live link in memory that does nothing but code the frames."""
    coded = read_clip(write_clip(path, frames, **coding))
    ours = batches("a", list(map(luma, frames)), live=True)
    return Alarmed().play(*ours, *batches("b", list(map(luma, coded)), live=True, delay_s=1))


def broadcast(chain, feeds, *options):
    """Play each node's frames to its tap. Returns when each was handed over, by `time.time()`, once the taps end."""
    height, width = next(iter(feeds.values()))[0].shape
    raw = f"{width}x{height * 2 // 3}p{RATE}:yuv420p"
    taps = {
        node: chain.spawn(
            "tap", "-", "--raw", raw, "--channel", "news", "--node", node, *options, stdin=subprocess.PIPE
        )
        for node in feeds
    }
    sent, start = {node: [] for node in feeds}, None
    for at in count():
        if not (due := [node for node in feeds if at < len(feeds[node])]):
            break
        time.sleep(max(0, start + at / RATE - time.time()) if start else 0)
        for node in due:
            sent[node].append(time.time())
            taps[node].stdin.write(feeds[node][at].tobytes())
            taps[node].stdin.flush()
        if at == RATE:  # the taps take seconds to start
            wait_until(lambda: _heard(chain) == set(feeds))
            start = time.time() - at / RATE
    for tap in taps.values():
        tap.stdin.close()
        assert tap.wait(TIMEOUT_S) == 0, tap.log.read_text()
    return sent


def _heard(chain):
    return {getattr(wire.decode(entry.value), "node", None) for entry in chain.entries(chain.topics.features)} - {None}
