"""`rr-ms-ssim` against `ms-ssim`, on MPEG-2 and H.264 encodes of the natural clips."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.markdown import heading, row
from support.pairs import as_picture, measured, method_of
from support.shared import natural_clips
from support.video import footage, read_clip, write_clip
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.operators.models.rr_ms_ssim import RR_MS_SSIM

SD, HD, FRAMES = (720, 576), (1920, 1080), 50
RATES = (256, 128, 64)
BANDS = ((0.92, 1), (0.98, 1), (0.95, 0.98), (0.92, 0.95), (0, 0.92))


def mpeg2(*quantisers):
    return [{"codec": "mpeg2video", "qmin": each, "qmax": each, "g": 15, "bf": 2} for each in quantisers]


def h264(*factors):
    return [{"codec": "libx264", "crf": each, "preset": "veryfast"} for each in factors]


def encodes(size, clips, settings, start):
    with TemporaryDirectory() as folder:
        for clip in clips:
            source = footage.__wrapped__(clip.name, FRAMES, size, start)
            for options in settings:
                coded = read_clip(write_clip(Path(folder, "coded.mov"), source, threads=1, **options))
                yield [*map(as_picture, source)], [*map(as_picture, coded)]


def errors(source, coded):
    """An encode's MS-SSIM, and at each rate the error of each frame's estimate."""
    truth = measured(method_of(MS_SSIM, source[0]), source, coded)[:, 0]
    methods = {rate: method_of(RR_MS_SSIM, source[0], max_kbit_per_s=rate) for rate in RATES}
    return truth.mean(), {rate: measured(method, source, coded)[:, 0] - truth for rate, method in methods.items()}


def report(results):
    heading("kbit/s", "MS-SSIM", "Encodes", "Signed mean", "Mean absolute", "Worst", "Over 0.005", "One frame, RMS")
    for rate in RATES:
        for low, high in BANDS if rate == RATES[0] else BANDS[:1]:
            frames = np.array([found[rate] for truth, found in results if low <= truth <= high])
            clips = frames.mean(axis=1)
            figures = f"{clips.mean():+.4f}", f"{abs(clips).mean():.4f}", f"{abs(clips).max():.4f}"
            spread = f"{np.sqrt(np.mean(frames**2)):.4f}"
            row(rate, f"{low} to {high}", len(clips), *figures, np.sum(abs(clips) > 0.005), spread)


def main():
    clips = natural_clips()
    sets = [
        encodes(SD, clips, mpeg2(4, 12, 31) + h264(28, 35, 40), start=0),
        encodes((1280, 720), clips, h264(38, 42), start=70),
        encodes(HD, [clip for clip in clips if "1080p" in clip.name], mpeg2(12, 31) + h264(36, 46), start=70),
        encodes(SD, clips, mpeg2(20) + h264(37), start=40),
    ]
    report([errors(*pair) for pairs in sets for pair in pairs])


if __name__ == "__main__":
    main()
