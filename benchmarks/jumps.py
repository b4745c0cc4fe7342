"""How the join pairs frames after jumps within one scene, with and without damage."""

import random
from collections import defaultdict

import numpy as np
from alignment import FRAMES, FRESH, SIZE, encode, same_pictures

from support.records import Joined, batches
from support.shared import natural_clips
from support.video import footage, luma

TRIALS = 2


def orders(rng, length):
    """For each kind of jump: the pictures that are shown, and how many of the last are ruined."""
    at, size, last = rng.randint(20, 30), rng.randint(15, 45), rng.randint(1, 10)
    lost = np.r_[: length - size - last, length - last : length]
    return {
        "Two chunks change places": (np.r_[:at, at + size : at + 2 * size, at : at + size, at + 2 * size : length], 0),
        "A chunk is sent again": (np.r_[: at + size, at:length], 0),
        "A jump back, to the end": (np.r_[: length - size, at : at + size], 0),
        "A loss before the last 1 to 10 frames": (lost, 0),
        "The same, with noise of 36 levels on those": (lost, last),
    }


def judge(clip, order, ruined, rng):
    """Counts the frames, the wrong pairs, those that are certain, and the pictures that were shown but not paired."""
    source = footage(clip, FRAMES, SIZE)
    shown = [*map(luma, encode([source[at] for at in order], "libx264", rng.randint(18, 30)))]
    for at in range(len(shown) - ruined, len(shown)):
        shown[at] = np.random.default_rng(at).normal(shown[at], 36).clip(0, 255).astype(np.uint8)
    joined = Joined(*batches("a", [*map(luma, source)], first_label=None), *batches("b", shown, first_label=None))
    certain = dict(zip(joined.column("processed_frame"), joined.column("certain"), strict=True))
    wrong = [certain[at] for picture, at in joined.pairs if not same_pictures(clip)[picture, order[at]]]
    in_order = len(set(np.maximum.accumulate(order)))
    return np.array([len(order), len(wrong), sum(wrong), max(0, in_order - len(joined.pairs) + len(wrong))])


def main():
    totals, rng = defaultdict(int), random.Random(FRESH + 1)
    for clip in natural_clips() * TRIALS:
        for kind, (order, ruined) in orders(rng, len(footage(clip.name, FRAMES, SIZE))).items():
            totals[kind] += judge(clip.name, order, ruined, rng)
    print("| Jump | Frames | Wrong pairs: any, certain | Right pairs not found |\n|---|---|---|---|")
    for kind, (frames, wrong, certain, lost) in totals.items():
        print(f"| {kind} | {frames} | {wrong}, {certain} | {lost} |")


if __name__ == "__main__":
    main()
