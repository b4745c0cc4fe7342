"""CPU time of the full-reference models on decoded 1080p, beside FFmpeg's and libvmaf's, on one thread."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import av

from support.markdown import heading, row
from support.pair_filter import PairFilter
from support.pairs import as_picture, measured, method_of
from support.video import footage, read_clip, write_clip
from vqstream.operators.models.full_reference import DCT_VQM, DELTA, MS_SSIM, MSAD, PSNR, SSIM, VMAF

FRAMES, ROUNDS = 16, 3
# An empty `model` keeps libvmaf from working out VMAF as well.
PEERS = [
    (PSNR, "FFmpeg `psnr`", "psnr", {}),
    (SSIM, "libvmaf `float_ssim`, unscaled", "libvmaf", {"model": "", "feature": "name=float_ssim:scale=1"}),
    (MS_SSIM, "libvmaf `float_ms_ssim`", "libvmaf", {"model": "", "feature": "name=float_ms_ssim"}),
    (VMAF, "libvmaf", "libvmaf", {}),
    (MSAD, None, None, None),
    (DELTA, None, None, None),
    (DCT_VQM, None, None, None),
]


def ours(model, references, processed):
    method = method_of(model, references[0])
    measured(method, references[:1], processed[:1])
    start = time.process_time()
    measured(method, references, processed)
    return time.process_time() - start


def peer(name, options, references, processed):
    graph = PairFilter(name, references[0], **options)
    start = time.process_time()
    for pair in zip(references, processed, strict=True):
        graph.measure(*pair)
    return time.process_time() - start


def main():
    source = footage("bbb_1080p24.mp4", FRAMES, (1920, 1080), start=100)
    with TemporaryDirectory() as folder:
        coded = read_clip(write_clip(Path(folder, "coded.mov"), source, crf=30, preset="veryfast"))
    # `reformat` gives frames that FFmpeg owns, as a decoder's are, so that pushing one copies nothing.
    frames = [
        [
            av.VideoFrame.from_ndarray(each, format="yuv420p").reformat(format="nv12").reformat(format="yuv420p")
            for each in clip
        ]
        for clip in (source, coded)
    ]
    pictures = [[*map(as_picture, clip)] for clip in frames]
    heading("Model", "ms a frame", "Peer", "Its ms a frame", "Ratio")
    for model, title, name, options in PEERS:
        rounds = [(ours(model, *pictures), peer(name, options, *frames) if name else 0) for _ in range(ROUNDS)]
        own, other = (1000 * min(times) / FRAMES for times in zip(*rounds, strict=True))
        row(f"`{model.name}`", f"{own:.2f}", *([title, f"{other:.2f}", f"{own / other:.3f}"] if name else [""] * 3))


if __name__ == "__main__":
    main()
