"""How often the join pairs frames correctly on random edits of real footage, and how wrong FFmpeg's `psnr` is."""

import random
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

from support.edits import KINDS, Shown, random_edit
from support.records import Joined, batches
from support.shared import natural_clips
from support.video import FfmpegPsnr, footage, luma, read_clip, true_psnr, write_clip
from vqstream.operators.models.decibels import psnr

SIZE = (640, 360)
FRAMES = 200
SAME_PICTURE_MSE = 1
"""Two source frames this close (48 dB) are one picture: a still, or a frame that the footage itself repeats."""
HELD_OUT = ("bbb_720p25.mp4", "dog_720p2997.mp4", "friday_480p30.mp4", "tears_of_steel_332p24.webm")
"""Fit no constant to trials of these clips, or to seeds from `FRESH` on."""
FRESH = 20_000
ENCODERS = {
    "libx264": (range(18, 52), lambda q: {"crf": q, "preset": "veryfast", "threads": 1}),
    "mpeg2video": (range(2, 32), lambda q: {"qmin": q, "qmax": q, "g": 12, "bf": 2}),
}


@dataclass
class Trial:
    clip: str
    shown: list[Shown]
    reference: list
    processed: list
    same: np.ndarray
    """Whether two source frames are one picture."""
    true_psnr: float
    ffmpeg_psnr: float


def encode(frames, codec, quantiser):
    with TemporaryDirectory() as folder:
        return read_clip(write_clip(Path(folder, "clip.mov"), frames, codec=codec, **ENCODERS[codec][1](quantiser)))


@cache
def coarsest(clip, codec):
    """The quantiser that brings a clip nearest to 28 dB."""
    frames, low, high = footage(clip, FRAMES, SIZE), ENCODERS[codec][0][0], ENCODERS[codec][0][-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if true_psnr(frames, encode(frames, codec, middle)) > 28.3 else (low, middle)
    return low


@cache
def same_pictures(clip):
    pictures = np.array([luma(frame)[::3, ::3].ravel() for frame in footage(clip, FRAMES, SIZE)], float)
    products = pictures @ pictures.T
    energy = np.diag(products)
    return (energy[:, None] + energy - 2 * products) / pictures.shape[1] <= SAME_PICTURE_MSE


def ffmpeg_psnr(reference, processed):
    """Frame by frame from the start, which is all that the filter does."""
    frames = [
        [av.VideoFrame.from_ndarray(frame, format="yuv420p") for frame in clip] for clip in (reference, processed)
    ]
    peer = FfmpegPsnr(frames[0][0])
    return float(psnr(np.mean([peer.luma_mse(*pair) for pair in zip(*frames, strict=False)])))


def clip_of(seed):
    clips = natural_clips()
    return clips[seed % len(clips)].name


def make_trial(seed, *, starved=False, edited=True, kinds=KINDS):
    """The quantiser is drawn evenly from the finest to that for 28 dB. If `starved`, it is the last."""
    rng = random.Random(seed)
    names = [clip.name for clip in natural_clips()]
    clip = clip_of(seed)
    other = rng.choice([name for name in names if name[:3] != clip[:3]])
    source, advert = footage(clip, FRAMES, SIZE), footage(other, FRAMES, SIZE)
    shown = random_edit(rng, len(source), edits=rng.randint(1, 3) if edited else 0, kinds=kinds)
    pictures = [(advert if frame.advert else source)[frame.picture] for frame in shown]
    codec = rng.choice(list(ENCODERS))
    worst = coarsest(clip, codec)
    coded = encode(pictures, codec, worst if starved else rng.randint(ENCODERS[codec][0][0], worst))
    kept = [at for at, frame in enumerate(shown) if not frame.advert and not frame.again]
    first_labels = rng.choice(
        [(900_000, 900_000), (900_000, 900_001), (900_000, 90_000), (900_000, None), (None, None)]
    )
    return Trial(
        clip,
        shown,
        batches("a", [luma(frame) for frame in source], first_label=first_labels[0]),
        batches("b", [luma(frame) for frame in coded], first_label=first_labels[1]),
        same_pictures(clip),
        true_psnr([pictures[at] for at in kept], [coded[at] for at in kept]),
        ffmpeg_psnr(source, coded),
    )


def judge(trial):
    """Five verdicts for each processed frame, our PSNR, and the most frames by which a wrong pairing was out.

    The verdicts: paired with its very frame, or rightly with none; with the same picture; with another picture;
    said to be certain; said not to be. A frame with no partner is neither of the last two.
    """
    joined = Joined(*trial.reference, *trial.processed)
    partners = {theirs: ours for ours, theirs in joined.pairs}
    certain = dict(zip(joined.column("processed_frame"), joined.column("certain"), strict=True))
    verdicts = []
    for at, frame in enumerate(trial.shown):
        partner = partners.get(at)
        if partner is None:
            # Which of several showings of one picture is the match, and which the repeat, cannot be told.
            exact = frame.advert or frame.again
            neighbours = [other for other in trial.shown[max(0, at - 1) : at + 2] if other is not frame]
            same = exact or any(not other.advert and trial.same[other.picture, frame.picture] for other in neighbours)
        else:
            exact = partner == frame.picture and not frame.advert
            same = not frame.advert and trial.same[partner, frame.picture]
        verdicts.append((exact, same, partner is not None and not same, bool(certain[at]), certain[at] is False))
    errors = [mse for mse in joined.column("j240_mse") if mse is not None]
    wrong = [abs(partners[at] - trial.shown[at].picture) for at, verdict in enumerate(verdicts) if verdict[2]]
    return np.array(verdicts), float(psnr(np.mean(errors))) if errors else np.nan, max(wrong, default=0)


def longest_run(flags):
    return max(map(len, "".join(" x"[int(flag)] for flag in flags).split()), default=0)


def print_row(name, trials):
    verdicts, estimates, slips = zip(*map(judge, trials), strict=True)
    frames, truths = np.concatenate(verdicts), np.array([trial.true_psnr for trial in trials])
    ours, theirs = np.abs(estimates - truths), np.abs([trial.ffmpeg_psnr for trial in trials] - truths)
    wrong = sum(longest_run(each[:, 2]) >= 25 for each in verdicts)
    confident = sum(longest_run(each[:, 2] & each[:, 3]) >= 25 for each in verdicts)
    uncertain = frames[:, 4].sum() / frames[:, 3:].sum()
    print(
        f"| {name} | {len(trials)} | {truths.min():.1f} to {truths.max():.1f} | {frames[:, 1].mean():.2%} "
        f"| {frames[:, 0].mean():.2%} | {frames[:, 3].mean():.0%} | {uncertain:.1%} "
        f"| {(~frames[:, 1]).sum()}, {(~frames[:, 1] & frames[:, 3]).sum()} | {wrong}, {confident} | {max(slips)} "
        f"| {ours.mean():.2f}, {ours.max():.2f} "
        f"| {theirs.mean():.1f}, {theirs.max():.1f} |",
        flush=True,
    )


def fresh_trials(start, end, *, held_out=True, **keys):
    seeds = range(FRESH + start, FRESH + end)
    return [make_trial(seed, **keys) for seed in seeds if (clip_of(seed) in HELD_OUT) == held_out]


def count_false_locks():
    """Every clip against every other, with equal timecodes."""
    sides = {
        clip.name: [batches(node, [*map(luma, footage(clip.name, FRAMES, SIZE))]) for node in "ab"]
        for clip in natural_clips()
    }
    pairs = list(permutations(sides, 2))
    matched = {(ours, theirs): len(Joined(*sides[ours][0], *sides[theirs][1]).pairs) for ours, theirs in pairs}
    print(
        f"\nOf {len(pairs)} pairs of different clips, these had frames matched:",
        {k: n for k, n in matched.items() if n},
    )


def main():
    print(
        "| Set | Clips | True PSNR, dB | Right picture | Very frame | Certain, of frames "
        "| Uncertain, of pairs | Wrong rows: any, certain "
        "| Clips with a wrong second: any, certain | Largest miss, frames | Our PSNR error: mean, worst | FFmpeg's |"
    )
    print("|---" * 12 + "|")
    edited = [make_trial(seed) for seed in range(200)]
    print_row("Edited", edited)
    print_row("Edited, coarsest quantiser", [make_trial(seed, starved=True) for seed in range(200, 260)])
    print_row("No faults", [make_trial(seed, edited=False) for seed in range(260, 320)])
    print_row("Tuning clips and seeds: edited", [trial for trial in edited if trial.clip not in HELD_OUT])
    print_row("Tuning clips, fresh seeds: edited", fresh_trials(0, 200, held_out=False))
    print_row("Held out: edited", fresh_trials(0, 400))
    print_row("Held out: coarsest quantiser", fresh_trials(400, 500, starved=True))
    print_row("Held out: freezes only", fresh_trials(600, 1000, kinds=("repeat", "freeze", "pause")))
    print_row("Held out: no faults", fresh_trials(500, 600, edited=False))
    count_false_locks()


if __name__ == "__main__":
    main()
