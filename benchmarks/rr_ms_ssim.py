"""`rr-ms-ssim` against `ms-ssim`, on MPEG-2 and H.264 encodes of the natural clips."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from support.markdown import heading, row
from support.pairs import PAL, as_picture, method_of, scored
from support.shared import natural_clips
from support.video import footage, read_clip, write_clip
from vqstream.operators.models.full_reference import MS_SSIM
from vqstream.operators.models.rr_ms_ssim import RR_MS_SSIM

SD, HD, FRAMES = (720, 576), (1920, 1080), 50
MPEG2 = [{"codec": "mpeg2video", "qmin": q, "qmax": q, "g": 15, "bf": 2} for q in (4, 12, 31)]
H264 = [{"codec": "libx264", "crf": crf, "preset": "veryfast"} for crf in (28, 35, 40)]
RATES = (256, 128, 64)
BANDS = ((0.92, 1), (0.98, 1), (0.95, 0.98), (0.92, 0.95), (0, 0.92))


def encodes(size, clips, settings):
    with TemporaryDirectory() as folder:
        for clip in clips:
            source = footage.__wrapped__(clip.name, FRAMES, size)
            for options in settings:
                coded = read_clip(write_clip(Path(folder, "coded.mov"), source, threads=1, **options))
                yield [*map(as_picture, source)], [*map(as_picture, coded)]


def errors(pairs):
    """For each encode: MS-SSIM, and the estimate's error at each rate."""
    for source, coded in pairs:
        truth = scored(MS_SSIM, source, coded).value
        yield truth, *(scored(RR_MS_SSIM, source, coded, max_kbit_per_s=rate).value - truth for rate in RATES)


def report(size, results):
    for at, rate in enumerate(RATES, start=1):
        for low, high in BANDS if at == 1 else BANDS[:1]:
            if len(found := results[(low <= results[:, 0]) & (results[:, 0] <= high), at]):
                figures = f"{found.mean():+.4f}", f"{np.abs(found).mean():.4f}", f"{np.abs(found).max():.4f}"
                row("{}x{}".format(*size), rate, f"{low} to {high}", len(found), *figures, np.sum(abs(found) > 0.005))


def extraction_ms(size):
    pictures = [*map(as_picture, footage("bbb_1080p24.mp4", FRAMES, size))]
    method = method_of(RR_MS_SSIM, pictures[0], PAL)
    start = time.process_time()
    for picture in pictures:
        method.extract([picture])
    return 1000 * (time.process_time() - start) / FRAMES


def main():
    heading("Raster", "kbit/s", "MS-SSIM", "Encodes", "Signed mean", "Mean absolute", "Worst", "Over 0.005")
    report(SD, np.array([*errors(encodes(SD, natural_clips(), MPEG2 + H264))]))
    large = [clip for clip in natural_clips() if "1080p" in clip.name]
    report(HD, np.array([*errors(encodes(HD, large, MPEG2[1:] + H264[1:]))]))
    print(f"\nExtraction: {extraction_ms(SD):.2f} ms a frame in SD, {extraction_ms(HD):.2f} ms in HD.")


if __name__ == "__main__":
    main()
