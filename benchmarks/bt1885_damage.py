"""BT.1885's scores on damaged copies of the natural clips at 525 lines, and how their ranks agree with VMAF's."""

from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.stats import spearmanr

from support import damage
from support.markdown import heading, row
from support.shared import natural_clips
from support.video import footage
from vqstream.streams import compare

SIZE, RATE, MAX_FRAMES = (720, 486), 30, 240
MODELS = ("bt1885a", "bt1885b", "bt1885c")
BETTER = np.array([1, 1, -1, 1])
"""The sign of a change for the better, in each model and in VMAF."""
KINDS = {
    "MPEG-2, quantiser": (damage.compression, (4, 10, 24)),
    "Blur, sigma": (damage.blur, (0.6, 1.2, 2.4)),
    "Noise, sigma": (damage.noise, (3, 8, 16)),
    "Freeze, frames": (damage.freeze, (6, 20, 60)),
    "Packet loss, share": (damage.packet_loss, (0.001, 0.01, 0.05)),
}


def scores(source, file, originals):
    summary = compare(source, file, models=MODELS)
    values = [summary.scores[model].value for model in MODELS]
    return [*values, damage.vmaf(originals, damage.as_viewed(file, len(originals)))]


def measure():
    """By kind: an array by clip, degree and metric. The first degree is no damage, and no score is NaN."""
    results = defaultdict(list)
    for clip in natural_clips():
        frames = footage.__wrapped__(clip.name, MAX_FRAMES, SIZE)
        with TemporaryDirectory() as folder:
            source = damage.plain(frames, Path(folder, "source"), RATE)
            originals = damage.as_viewed(source, len(frames))
            untouched = scores(source, source, originals)
            for kind, (harm, degrees) in KINDS.items():
                files = (harm(frames, Path(folder, "damaged"), RATE, degree) for degree in degrees)
                results[kind].append([untouched, *(scores(source, file, originals) for file in files)])
    return {kind: np.array(rows, float) for kind, rows in results.items()}


def means(values):
    return (f"{mean:.{digits}f}" for mean, digits in zip(np.nanmean(values, axis=0), (1, 1, 3, 1), strict=True))


def correlations(values):
    signed = values.reshape(-1, len(BETTER)) * BETTER
    return (f"{spearmanr(each, signed[:, -1], nan_policy='omit').statistic:.2f}" for each in signed.T[:-1])


def report(results):
    heading("Damage", *MODELS, "VMAF")
    row("None", *means(next(iter(results.values()))[:, 0]))
    for kind, values in results.items():
        for at, degree in enumerate(KINDS[kind][1], 1):
            row(f"{kind} {degree}", *means(values[:, at]))

    heading("Steps worse / level / better", *MODELS, "VMAF")
    for kind, values in results.items():
        steps = np.sign(np.diff(values, axis=1) * BETTER).reshape(-1, len(BETTER))
        row(kind.split(",")[0], *(" / ".join(str(np.sum(each == sign)) for sign in (-1, 0, 1)) for each in steps.T))

    heading("Rank correlation with VMAF", *MODELS)
    for kind, values in results.items():
        row(kind.split(",")[0], *correlations(values[:, 1:]))
    everything = np.array([values[:, 1:] for values in results.values()])
    row("All", *correlations(everything))
    print(f"\n{everything[..., 0].size} damaged clips. Scores that were null: {np.isnan(everything).sum()}.")


if __name__ == "__main__":
    report(measure())
