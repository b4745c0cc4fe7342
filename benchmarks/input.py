"""What reading costs beside bare decoding with PyAV, and how often swapped fields are found."""

import time
from threading import Event

import av

from support.broadcast import filtered, woven
from support.shared import natural, natural_clips, shared
from support.video import footage, luma
from vqstream.schemas.picture import Shape
from vqstream.streams.video.picture.fields import FieldSwapDetector, Scan
from vqstream.streams.video.source import Source

READINGS = [
    ("1080p H.264, as it is", natural("bbb_1080p24.mp4"), None),
    ("1080i MPEG-2, as it is", shared("clips/formats/xdcam_hd_1080i50.mov"), None),
    ("1080i MPEG-2, to 1280x720p", shared("clips/formats/xdcam_hd_1080i50.mov"), Shape(1280, 720, False)),
    ("720p H.264 in full range", shared("clips/formats/h264_full_range.mp4"), None),
]
SWAPS = [
    ("Wrong field order", ["setfield=bff"], Scan.BOTTOM_FIRST),
    ("Exchanged lines", ["il=luma_swap=1"], Scan.TOP_FIRST),
    ("Deinterlaced to 50p in the wrong order", ["yadif=send_field:parity=bff"], Scan.PROGRESSIVE),
    ("No fault: interlaced", ["null"], Scan.TOP_FIRST),
    ("No fault: deinterlaced to 50p", ["yadif=send_field:parity=tff"], Scan.PROGRESSIVE),
]


def best_ms(count_frames, *arguments):
    """CPU time for a frame, the least of five runs."""
    costs = []
    for _ in range(5):
        start = time.process_time()
        frames = count_frames(*arguments)
        costs.append(1000 * (time.process_time() - start) / frames)
    return min(costs)


def decode(path):
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        return sum(1 for _ in container.decode(video=0))


def read(path, shape):
    with Source(str(path)) as source:
        return sum(1 for _ in source.frames(shape, Event()))


def reported(frames, steps, flag):
    watch, pictures = (
        FieldSwapDetector(),
        (luma(frame.to_ndarray()) for frame in filtered(frames, "setfield=tff", *steps)),
    )
    return any(watch.add(picture, 8, flag, field_rate=flag is Scan.PROGRESSIVE) for picture in pictures)


def main():
    print("| Input | PyAV, ms a frame | vqstream, ms a frame | Ratio |\n|---|---|---|---|")
    for title, path, shape in READINGS:
        bare, ours = best_ms(decode, path), best_ms(read, path, shape)
        print(f"| {title} | {bare:.2f} | {ours:.2f} | {ours / bare:.2f} |")

    clips = [woven(footage(clip.name, 100, (720, 576))) for clip in natural_clips()]
    print("\n| Pictures | Clips reported as swapped |\n|---|---|")
    for title, steps, flag in SWAPS:
        print(f"| {title} | {sum(reported(frames, steps, flag) for frames in clips)} of {len(clips)} |")


if __name__ == "__main__":
    main()
