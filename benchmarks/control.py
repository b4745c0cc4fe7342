"""`transcode` on a programme of five clips at SD, beside constant bit rate and constant quantiser.

Every output is decoded afresh and scored in windows of 40 frames. Each peer's setting is searched for until its
5th percentile is that of the default law.
"""

import math
import time
from itertools import accumulate, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import NamedTuple

import av
import numpy as np

from support.markdown import heading, row
from support.pairs import as_picture, method_of
from support.video import footage, write_clip
from vqstream.operators.control.controller import Controller
from vqstream.operators.control.laws import Measurement
from vqstream.operators.control.settings import LawSettings
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.operators.models.picture_method import PicturePair
from vqstream.schemas.results import Status
from vqstream.streams.transcoding.codecs import codec_named
from vqstream.streams.transcoding.encoder import Encoder, QualityMeter
from vqstream.streams.transcoding.input import EncoderInput
from vqstream.streams.transcoding.run import transcode
from vqstream.streams.video.source import Source

SD, RATE, WINDOW, BAND = (720, 576), 24, 40, (0.97, 0.98)
CLIPS = {
    "juggle_720p24.mp4": 247,
    "blocks_720p2997.mp4": 292,
    "bbb_1080p24.mp4": 241,
    "dog_720p2997.mp4": 289,
    "tears_of_steel_332p24.webm": 291,
}
LAWS = {
    "Learnt": ({"band": BAND}, 3),
    "Learnt, `--tries 1`": ({"band": BAND}, 1),
    "Published": ({"law": "published", "band": BAND}, 3),
    "Published, its own bands": ({"law": "published"}, 3),
}
RAW = {"codec": "rawvideo"}
X264, MPEG2 = {"codec": "libx264", "preset": "veryfast", "g": WINDOW}, {"codec": "mpeg2video", "bf": 2, "g": WINDOW}


class Outcome(NamedTuple):
    kbit_per_s: float
    windows: np.ndarray

    @property
    def fifth(self):
        return np.percentile(self.windows, 5)


def constant_rate(codec, effort):
    """With a buffer of one second."""
    limits = dict.fromkeys(("b", "minrate", "maxrate", "bufsize"), round(1e6 * effort))
    return limits | (X264 | {"nal-hrd": "cbr"} if codec == "h264" else MPEG2 | {"trellis": 1, "qmin": 1})


def constant_quantiser(codec, effort):
    if codec == "h264":
        return X264 | {"qp": round(30 - 6 * math.log2(effort))}
    return MPEG2 | {"trellis": 1, "qmin": 1} | dict.fromkeys(("lmin", "lmax"), round(118 * 8 / effort))


def constant_rate_factor(codec, effort):
    return X264 | {"crf": 27 - 6 * math.log2(effort)}


def kbit_per_s(path, frames):
    with av.open(path) as container:
        return sum(packet.size for packet in container.demux(video=0)) * 8 / 1000 * RATE / frames


def judged(frames, path):
    with av.open(path) as container:
        method, shown = method_of(MS_SSIM, as_picture(frames[0])), container.decode(video=0)
        pairs = (PicturePair(Status.MATCHED, *map(as_picture, both)) for both in zip(frames, shown, strict=True))
        indices = np.array([method.inspect([pair], None)[0] for pair in pairs])
    return Outcome(kbit_per_s(path, len(frames)), indices.reshape(-1, WINDOW).mean(axis=1))


def matched(peer, codec, frames, path, fifth):
    """The nearest of a few encodes. Distortion goes roughly as 1 / effort."""
    tried, effort, power = [], 1, 1
    while len(tried) < 5 and not any(abs(outcome.fifth - fifth) < 0.0002 for _, outcome in tried):
        if any(peer(codec, effort) == peer(codec, earlier) for earlier, _ in tried):
            break
        tried.append((effort, judged(frames, write_clip(path, frames, RATE, **peer(codec, effort)))))
        if len(tried) > 1:
            steps = np.diff(np.log([(each, 1 - outcome.fifth) for each, outcome in tried[-2:]]), axis=0)[0]
            power = np.clip(-steps[1] / steps[0], 0.5, 2)
        effort *= ((1 - tried[-1][1].fifth) / (1 - fifth)) ** (1 / power)
    return min((outcome for _, outcome in tried), key=lambda outcome: abs(outcome.fifth - fifth))


def holding(windows):
    """How many clips are in the band by their third window, counting one that holds the cut, and the share after it."""
    inside = (BAND[0] <= windows) & (windows <= BAND[1])
    clips = [inside[start // WINDOW : end // WINDOW] for start, end in pairwise([0, *accumulate(CLIPS.values())])]
    return f"{sum(clip[2] for clip in clips)} of {len(clips)}", f"{np.concatenate([c[3:] for c in clips]).mean():.0%}"


def laws(frames, source, output):
    heading("Codec", "Control", "kbit/s", "Of constant rate", "5th percentile", "Mean", "In by the third", "In after")
    for codec, peers in (("mpeg2", {}), ("h264", {"x264's CRF": constant_rate_factor})):
        outcomes = {}
        for name, (control, tries) in LAWS.items():
            transcode(source, output, codec=codec, control=control, tries=tries)
            outcomes[name] = judged(frames, output)
        for name, peer in {"Constant rate": constant_rate, "Constant quantiser": constant_quantiser, **peers}.items():
            outcomes[name] = matched(peer, codec, frames, output, outcomes["Learnt"].fifth)
        for name, each in outcomes.items():
            rates = f"{each.kbit_per_s:.0f}", f"{each.kbit_per_s / outcomes['Constant rate'].kbit_per_s:.0%}"
            row(f"`{codec}`", name, *rates, f"{each.fifth:.4f}", f"{each.windows.mean():.4f}", *holding(each.windows))


def open_loop(source, output):
    heading("Codec", "`--bitrate`, kbit/s", "Reached", "Error")
    for codec, rates in (("mpeg2", (1000, 4000)), ("h264", (400, 2000))):
        for wanted in rates:
            transcode(source, output, codec=codec, bit_rate=1000 * wanted)
            reached = kbit_per_s(output, 30 * RATE)
            row(f"`{codec}`", wanted, f"{reached:.0f}", f"{reached / wanted - 1:+.1%}")


def cost(source):
    heading("Codec", "Measuring and deciding, ms per frame", "Of a 40 ms frame", "Of the encoder's time")
    for codec in map(codec_named, ("mpeg2", "h264")):
        with Source(str(source), start_us=0) as video:
            pictures, spent = EncoderInput(video, codec), []
            encoder, meter = Encoder(codec, pictures.params), QualityMeter(codec, pictures.params)
            controller = Controller(LawSettings(band=BAND), "ms-ssim")
            for window in pictures.windows(WINDOW, Event()):
                start = time.process_time()
                coded, middle = encoder.encode(window, codec.usual), time.process_time()
                controller.decide(Measurement(meter.quality(window, coded), coded.kbit_per_s))
                spent.append((middle - start, time.process_time() - middle))
        coding_ms, ours_ms = np.mean(spent, axis=0) * 1000 / WINDOW
        row(f"`{codec.name}`", f"{ours_ms:.1f}", f"{ours_ms / 40:.0%}", f"{ours_ms / coding_ms:.2f}")


def main():
    frames = [frame for name, count in CLIPS.items() for frame in footage(name, count, SD)]
    with TemporaryDirectory() as folder:
        output = Path(folder, "coded.mkv")
        laws(frames, write_clip(Path(folder, "programme.nut"), frames, RATE, **RAW), output)
        clip = write_clip(Path(folder, "clip.nut"), frames[: 30 * RATE], RATE, **RAW)
        open_loop(clip, output)
        cost(clip)


if __name__ == "__main__":
    main()
