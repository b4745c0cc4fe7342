"""`j341` on damaged 1080p, and `signal` on planted faults."""

import sys
from collections import defaultdict
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from support import damage
from support.markdown import heading, row
from support.one_node import columns, flagged, noisy
from support.pairs import as_picture
from support.shared import natural_clips
from support.video import footage, luma, read_clip, write_clip
from vqstream.streams import compare

HD, RATE = (1920, 1080), 25
CLIPS = ("bbb_1080p24.mp4", "dog_720p2997.mp4", "blocks_720p2997.mp4", "juggle_720p24.mp4")
DAMAGED_FRAMES = 75
KINDS = {
    "MPEG-2, quantiser": (damage.compression, (4, 10, 24)),
    "Freeze, frames": (damage.freeze, (3, 10, 25)),
    "Packet loss, share": (damage.packet_loss, (0.0005, 0.003, 0.02)),
}
SIGMAS = (0, 2, 5, 10)
CODINGS = {
    "None": None,
    "MPEG-2, quantiser 4": {"codec": "mpeg2video", "qmin": 4, "qmax": 4, "g": 12, "bf": 2},
    "MPEG-2, quantiser 16": {"codec": "mpeg2video", "qmin": 16, "qmax": 16, "g": 12, "bf": 2},
    "H.264, CRF 28": {"crf": 28, "g": 25, "preset": "veryfast", "threads": 1},
}


def response(folder):
    scores = defaultdict(list)
    for name in CLIPS:
        frames = footage.__wrapped__(name, DAMAGED_FRAMES, HD, start=100)
        source = damage.plain(frames, folder / "source", RATE)
        scores["None"].append(compare(source, source, models=["j341"]).scores["j341"].value)
        for kind, (harm, degrees) in KINDS.items():
            for degree in degrees:
                file = harm(frames, folder / "damaged", RATE, degree)
                scores[f"{kind} {degree}"].append(compare(source, file, models=["j341"]).scores["j341"].value)
    heading("Damage", *(name.split("_")[0] for name in CLIPS))
    for kind, values in scores.items():
        row(kind, *(f"{value:.2f}" for value in values))


def noise():
    heading("Added noise", "`noise_haar`", "`noise_blocks`", "`noise_gradients`")
    clips = []
    for clip in natural_clips():
        with av.open(str(clip)) as container:
            frames = zip(range(64), container.decode(video=0), strict=False)
            clips.append([as_picture(frame).luma for at, frame in frames if at >= 60])
    for sigma in SIGMAS:
        found = [columns(noisy(planes, sigma)) for planes in clips]
        means = ([each[name][1:].mean() for each in found] for name in found[0] if name.startswith("noise"))
        row(sigma, *(f"{np.median(each):.1f} ({min(each):.1f} to {max(each):.1f})" for each in means))


def planted(folder):
    """Twenty frames from each clip. Every clip is cut to every other, and each is frozen for a second."""
    clips = [footage.__wrapped__(clip.name, 20, (640, 360), start=60) for clip in natural_clips()]
    heading("Coding", "Cuts found", "Other cuts", "Repeats `dropped`", "Repeats `freeze`", "Other `freeze`", "Blocking")
    for title, options in CODINGS.items():

        def coded(frames, options=options):
            return [*map(luma, read_clip(write_clip(folder / "a.ts", frames, **options)) if options else frames)]

        cuts = [flagged(columns(coded([*one[:6], *other[:6]]))["cut"]) for one, other in permutations(clips, 2)]
        frozen = [columns(coded([*clip, *[clip[-1]] * RATE])) for clip in clips]
        repeats = {name: np.mean([each[name][20:] for each in frozen]) for name in ("dropped", "freeze")}
        row(
            title,
            f"{sum(6 in each for each in cuts)} of {len(cuts)}",
            sum(at != 6 for each in cuts for at in each),
            *(f"{share:.0%}" for share in repeats.values()),
            f"{sum(len(flagged(each['freeze'][:20])) for each in frozen)} of {20 * len(clips)}",
            f"{np.mean([each['blockiness'][:20] for each in frozen]):.2f}",
        )


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        tables = {"response": response, "noise": lambda folder: noise(), "planted": planted}
        for table in sys.argv[1:] or tables:
            tables[table](Path(temporary))
