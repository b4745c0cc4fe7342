"""J.240's estimate against true PSNR, on MPEG-2 encodes of the natural clips at the raster of table I.2."""

from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.records import Joined, batches
from support.shared import natural_clips
from support.video import footage, luma, read_clip, true_psnr, write_clip
from vqstream.operators.models.catalogue import method_for
from vqstream.schemas import Timebase

SIZE, TIMEBASE, MAX_FRAMES = (704, 480), Timebase(Fraction(30)), 300
QUANTISERS = (2, 4, 9, 20)
# Table I.2: kbit/s and mean error in dB. It gives no block for its last two columns; ours have the nearest rate below.
STANDARD = {
    "8x8": (1584, 0.00083),
    "16x8": (792, 0.0014),
    "16x16": (396, 0.0019),
    "32x16": (198, 0.0031),
    "32x32": (106, 0.015),
    "64x32": (53, 0.031),
}


def encodes():
    with TemporaryDirectory() as folder:
        for clip in natural_clips():
            source = footage.__wrapped__(clip.name, MAX_FRAMES, SIZE)
            for quantiser in QUANTISERS:
                options = {"codec": "mpeg2video", "qmin": quantiser, "qmax": quantiser, "g": 15, "bf": 2}
                coded = read_clip(write_clip(Path(folder, "coded.mov"), source, 30, **options))
                if 30 <= (truth := true_psnr(source, coded)) <= 50:
                    yield source, coded, truth


def estimate(source, coded, block):
    keys = {"j240": {"block": block}, "align": "off"}
    sides = [
        batches(node, [*map(luma, clip)], timebase=TIMEBASE, **keys) for node, clip in (("a", source), ("b", coded))
    ]
    windows = Joined(*sides[0], *sides[1], **keys).scores
    method = method_for(windows[0].spec)
    return method.pool([window.score for window in windows]), method.bit_rate(TIMEBASE) / 1000


def main():
    truths, results = [], {block: [] for block in STANDARD}
    for source, coded, truth in encodes():
        truths.append(truth)
        for block, found in results.items():
            score, kbit_per_s = estimate(source, coded, block)
            low, high = score.parts["psnr_low"], score.parts["psnr_high"]
            found.append((score.value - truth, low <= truth <= high, (high - low) / 2, kbit_per_s))
    print(f"{len(truths)} encodes, from {min(truths):.1f} to {max(truths):.1f} dB. Errors are in dB.\n")
    print(
        "| Block | kbit/s | Signed mean | Mean absolute | Worst | Over 0.1 | Interval holds | Half-width | Table I.2 |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    for block, found in results.items():
        errors, held, margins, rates = np.array(found).T
        print(
            f"| {block} | {rates[0]:.0f} | {errors.mean():+.4f} | {np.abs(errors).mean():.3f} "
            f"| {np.abs(errors).max():.3f} | {np.sum(np.abs(errors) > 0.1)} "
            f"| {held.sum():.0f} of {len(held)} | {margins.mean():.3f} "
            f"| {STANDARD[block][1]} at {STANDARD[block][0]} kbit/s |"
        )


if __name__ == "__main__":
    main()
