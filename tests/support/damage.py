"""Five kinds of damage to footage. Each takes frames, a path without its suffix, a frame rate and a degree."""

import gc
import json
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np
from scipy import ndimage

from .pair_filter import PairFilter
from .video import luma, write_clip

_PACKET_BYTES, _VIDEO_PID = 188, 0x100


def plain(frames, path, rate):
    return write_clip(path.with_suffix(".nut"), frames, rate, codec="rawvideo")


def compression(frames, path, rate, quantiser):
    options = {"codec": "mpeg2video", "qmin": quantiser, "qmax": quantiser, "g": 15, "bf": 2, "threads": 1}
    return write_clip(path.with_suffix(".ts"), frames, rate, **options)


def blur(frames, path, rate, sigma):
    return _changed(frames, path, rate, lambda plane: ndimage.gaussian_filter(plane, sigma))


def noise(frames, path, rate, sigma):
    random = np.random.default_rng(0)
    return _changed(frames, path, rate, lambda plane: plane + sigma * random.standard_normal(plane.shape, np.float32))


def freeze(frames, path, rate, count):
    """From 1.5 s on, while the programme goes on unseen."""
    start = rate * 3 // 2
    return plain([*frames[:start], *[frames[start - 1]] * count, *frames[start + count :]], path, rate)


def packet_loss(frames, path, rate, share):
    """Of MPEG-2 at quantiser 4, after its first tenth. A larger share loses the same packets and more."""
    file = compression(frames, path, rate, 4)
    packets = np.fromfile(file, np.uint8).reshape(-1, _PACKET_BYTES)
    (video,) = np.nonzero((packets[:, 1].astype(int) << 8 | packets[:, 2]) & 0x1FFF == _VIDEO_PID)
    exposed = np.random.default_rng(0).permutation(video[len(video) // 10 :])
    np.delete(packets, exposed[: int(np.ceil(share * len(exposed)))], axis=0).tofile(file)
    return file


def _changed(frames, path, rate, change):
    planes = (change(luma(frame).astype(np.float32)).round().clip(0, 255).astype(np.uint8) for frame in frames)
    return plain((np.vstack([y, frame[len(y) :]]) for y, frame in zip(planes, frames, strict=True)), path, rate)


def as_viewed(path, count):
    """The picture on screen in each frame's time, by the file's time stamps."""
    with av.open(str(path)) as container:
        rate, frames = container.streams.video[0].guessed_rate, []
        for packet in container.demux(video=0):
            with suppress(av.InvalidDataError):
                frames += packet.decode()
    due = {round((frame.time - frames[0].time) * rate): frame for frame in frames if frame.time is not None}
    viewed = [frames[0]]
    for at in range(1, count):
        viewed.append(due.get(at, viewed[-1]))
    return viewed


def vmaf(reference, processed):
    """libvmaf's mean score with its default model, on one thread. Both clips are lists of `av.VideoFrame`."""
    with TemporaryDirectory() as folder:
        log = Path(folder, "vmaf.json")
        libvmaf = PairFilter("libvmaf", reference[0], log_path=str(log), log_fmt="json")
        for pair in zip(reference, processed, strict=True):
            libvmaf.measure(*pair)
        del libvmaf
        gc.collect()  # the log is written when the graph is freed
        return json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"]
