"""How near `compare` comes to the true PSNR of the common area, where a copy has bars or padding, or is cut.

Arguments narrow the run: parts of the names of clips, and of kinds of copy.
"""

import sys
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.conversions import through
from support.shared import natural_clips
from support.video import LOSSLESS, footage, read_clip, true_psnr, write_clip
from vqstream.streams import compare

FRAMES, WITHIN_DB = 40, 0.5
WHOLE, CENTRE = "null", "crop=480:360:80:0"
DARK = "lutyuv=y=16+(val-16)/5"
SPOTLIT = "vignette=PI/2,vignette=PI/2"
# The filters that make the reference and the copy from the footage, and then those that take each to the common area.
COPIES = {
    "8 rows of padding": (WHOLE, "pad=640:368,fillborders=bottom=8", WHOLE, "crop=640:360:0:0"),
    "2 rows and 6 columns of padding": ("crop=634:350", "crop=634:350,pad=640:352", WHOLE, "crop=634:350:0:0"),
    "2 rows cut": (WHOLE, "crop=640:358:0:0", "crop=640:358:0:0", WHOLE),
    "Letterboxed": (WHOLE, "pad=640:480:0:60", WHOLE, "crop=640:360:0:60"),
    "Letterboxed and scaled": (WHOLE, "scale=500:282,pad=500:376:0:46", WHOLE, "crop=500:282:0:46,SCALE=640:360"),
    "Letterboxed in the same raster": (
        WHOLE,
        "scale=640:270,pad=640:360:0:44",
        WHOLE,
        "crop=640:270:0:44,SCALE=640:360",
    ),
    "Windowboxed in grey": (WHOLE, "scale=480:270,pad=640:360:80:44:gray", WHOLE, "crop=480:270:80:44,SCALE=640:360"),
    "Matte over the picture": (WHOLE, "crop=640:272,pad=640:360:0:44", "crop=640:272", "crop=640:272"),
    "Bars cropped": (f"{CENTRE},pad=640:360:80:0", CENTRE, CENTRE, WHOLE),
    "Bars cropped, and stretched": (f"{CENTRE},pad=640:360:80:0", f"{CENTRE},scale=640:360", CENTRE, "SCALE=480:360"),
    "Centre cut": (WHOLE, CENTRE, CENTRE, WHOLE),
    "Centre cut and scaled": (WHOLE, f"{CENTRE},scale=352:288", CENTRE, "SCALE=480:360"),
    "Cut off centre, on both axes": (WHOLE, "crop=500:300:34:48", "crop=500:300:34:48", WHOLE),
    "Cut to 9:16": (WHOLE, "crop=202:360:218:0", "crop=202:360:218:0", WHOLE),
    "14:9 in 4:3": (WHOLE, "crop=560:360,scale=480:308,pad=480:360:0:26", "crop=560:360", "crop=480:308,SCALE=560:360"),
    "Letterboxed, dark": (DARK, f"{DARK},pad=640:480:0:60", WHOLE, "crop=640:360:0:60"),
    "Only stretched": (WHOLE, "scale=480:384", WHOLE, "SCALE=640:360"),
    "Only stretched, by 8 rows": (WHOLE, "scale=640:368", WHOLE, "SCALE=640:360"),
    "Unchanged, with dark edges": (SPOTLIT, SPOTLIT, WHOLE, WHOLE),
}


def error_db(folder, frames, kind, crf):
    """None where there is no score."""
    source, copy = (through(frames, steps) for steps in COPIES[kind][:2])
    files = (
        write_clip(folder / "reference.mov", source, **LOSSLESS),
        write_clip(folder / "copy.mov", copy, crf=crf, preset="veryfast", threads=1),
    )
    truth = true_psnr(through(source, COPIES[kind][2]), through(read_clip(files[1]), COPIES[kind][3]))
    value = compare(*files, models=["psnr"]).scores["psnr"].value
    return None if value is None else abs(value - truth)


def chosen(names):
    return [name for name in names if any(word in str(name) for word in sys.argv[1:])] or names


if __name__ == "__main__":
    errors = defaultdict(list)
    with TemporaryDirectory() as temporary:
        for clip in chosen(natural_clips()):
            frames = footage.__wrapped__(clip.name, FRAMES, (640, 360))
            for kind in chosen(list(COPIES)):
                for crf in (23, 35):
                    errors[kind].append(error := error_db(Path(temporary), frames, kind, crf))
                    if error is None or error > WITHIN_DB:
                        print(f"{clip.name}, {kind}, CRF {crf}: {error}", file=sys.stderr, flush=True)
    print(f"| Copy | Within {WITHIN_DB} dB | No score | Further out | Worst error, dB |\n|---|--:|--:|--:|--:|")
    for kind, each in errors.items():
        scored = np.array([error for error in each if error is not None])
        right = int(np.sum(scored <= WITHIN_DB))
        print(f"| {kind} | {right} | {len(each) - len(scored)} | {len(scored) - right} | {scored.max(initial=0):.2f} |")
