"""What calibration finds in real footage with planted faults, what it invents where there are none, and its cost.

Name sections as arguments to run only those: planted, clean, cost.
"""

import random
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from support.planted import findings, pan, plant
from support.shared import natural, natural_clips
from support.video import LOSSLESS, flat, footage, write_clip
from vqstream.streams import compare

SIZE = (640, 360)
FRAMES = 100
CODINGS = {
    "H.264, CRF 23": {"crf": 23, "preset": "veryfast", "threads": 1},
    "H.264, CRF 38": {"crf": 38, "preset": "veryfast", "threads": 1},
    "H.264, CRF 51": {"crf": 51, "preset": "veryfast", "threads": 1},
    "MPEG-2, q 4": {"codec": "mpeg2video", "qmin": 4, "qmax": 4, "g": 12, "bf": 2},
    "MPEG-2, q 31": {"codec": "mpeg2video", "qmin": 31, "qmax": 31, "g": 12, "bf": 2},
}
PLANTED_CODINGS = ("H.264, CRF 23", "H.264, CRF 38")


def frames_of(clip, size=SIZE, count=FRAMES):
    return footage.__wrapped__(clip.name, count, size)  # uncached, to keep memory down


def found_in(reference, frames, coding, rate=25):
    processed = write_clip(reference.with_name("processed.mov"), frames, rate=rate, **CODINGS[coding])
    summary = compare(reference, processed)
    return findings(summary.notes), summary.scores["j240"].value


def faults(draw):
    """One of each kind, with a test of whether it was found and the size of the error."""
    width, height = SIZE

    def shift(most):
        planted = {"right": draw.choice((-1, 1)) * draw.randint(1, most), "down": draw.randint(-most, most)}
        return planted, lambda found: "right" in found and max(abs(found.get(way, 0) - planted[way]) for way in planted)

    levels = {"gain": draw.choice((-1, 1)) * draw.uniform(0.05, 0.15) + 0.95, "offset": draw.uniform(5, 15)}
    scale = tuple(1 + 2 * draw.choice((-1, 1)) * draw.randint(side // 200 + 1, side // 34) / side for side in SIZE)
    scale = (
        scale if max(scale) > 1 else (2 - scale[0], scale[1])
    )  # a picture that only shrinks has bars, and is corrected
    top, bottom, left, right = blank = tuple(draw.randint(6, 16) for _ in range(4))
    valid = left, width - right - 1, top, height - bottom - 1
    return {
        "Shift up to 3 (pixels)": shift(3),
        "Shift up to 20 (pixels)": shift(20),
        "Scale of 1 to 6% (% points)": (
            {"scale": scale},
            lambda found: "scale" in found and 100 * np.abs(np.subtract(found["scale"], scale)).max(),
        ),
        "Gain and offset (levels, at 64 and 192)": (
            levels,
            lambda found: (
                "gain" in found
                and max(
                    abs((found["gain"] - levels["gain"]) * y + found["offset"] - levels["offset"]) for y in (64, 192)
                )
            ),
        ),
        "Blanked edges (lines)": (
            {"blank": blank},
            lambda found: "valid" in found and np.abs(np.subtract(found["valid"], valid)).max(),
        ),
    }


def planted(folder):
    errors, differences, draw = {}, [], random.Random(1)
    for clip in natural_clips():
        frames = frames_of(clip)
        reference = write_clip(folder / "reference.mov", frames, **LOSSLESS)
        for coding in PLANTED_CODINGS:
            _, unshifted_psnr = found_in(reference, frames, coding)
            for kind, (fault, error_of) in faults(draw).items():
                found, psnr = found_in(reference, plant(frames, **fault), coding)
                errors.setdefault((kind, coding), []).append(error := error_of(found))
                print(clip.name, coding, fault, found, error, psnr, file=sys.stderr)
                if kind.startswith("Shift") and error is not False and error == 0:
                    differences.append(abs(psnr - unshifted_psnr))
    print("| Planted (unit of error) | Coding | Found | Median error | Worst error |\n|---|---|---|---|---|")
    for (kind, coding), each in sorted(errors.items()):
        sizes = [error for error in each if error is not False]
        print(f"| {kind} | {coding} | {len(sizes)} of {len(each)} | {np.median(sizes):.2g} | {max(sizes):.2g} |")
    print(
        f"\nJ.240 after a corrected shift, against the same coding with none: median {np.median(differences):.2f} dB,"
    )
    print(f"worst {max(differences):.2f} dB apart.\n")


def clean_sources():
    """Kind, name, reference frames, and the step between the frames that the processed side keeps."""
    for clip in natural_clips():
        with av.open(str(clip)) as container:
            stream = container.streams.video[0]
            size = stream.width // 2 * 2, stream.height // 2 * 2
        yield "Clips at 640x360", clip.name, frames_of(clip), 1
        yield "Clips at their own size, 2 s", clip.name, frames_of(clip, size, 50), 1
        picture = frames_of(clip, (1280, 720), 25)[-1]
        for step in ((1, 0), (4, 2)):
            yield "Pans", f"{clip.name} {step}", pan(picture, FRAMES, step, SIZE), 1
        yield "Pans, every other frame dropped", clip.name, pan(picture, FRAMES, (3, 0), SIZE), 2
    for level in (16, 128, 235):
        yield "Flat pictures", level, [flat(level, SIZE)] * FRAMES, 1


def clean(folder):
    counts = {}
    for kind, name, frames, step in clean_sources():
        reference = write_clip(folder / "reference.mov", frames, rate=25 * step, **LOSSLESS)
        for coding in CODINGS:
            found, psnr = found_in(reference, frames[step - 1 :: step], coding)
            counts.setdefault(kind, []).append(bool(found))
            print(kind, name, coding, found, psnr, file=sys.stderr)
    print("| Nothing planted | Encodes | With any finding |\n|---|---|---|")
    for kind, each in counts.items():
        print(f"| {kind} | {len(each)} | {sum(each)} |")
    print()


def cost(folder):
    print("| `compare` on | CPU time with `calibrate=auto` over `off` |\n|---|---|")
    for name in ("friday_480p30.mp4", "juggle_720p24.mp4", "bbb_1080p24.mp4"):
        seconds = {"auto": [], "off": []}
        for calibrate in ("auto", "off") * 9:
            began = time.process_time()
            compare(natural(name), natural(name), settings={"calibrate": calibrate})
            seconds[calibrate].append(time.process_time() - began)
        print(f"| {name} | {np.median(np.divide(seconds['auto'], seconds['off'])):.2f} |")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        for section in (planted, clean, cost):
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section(Path(temporary))
