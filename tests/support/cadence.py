"""Clips whose pictures are not simply one to a frame: pulldown, field pictures and variable rates."""

import re
from fractions import Fraction
from itertools import accumulate, cycle, islice

import av
import numpy as np

from .broadcast import coded_pictures, filtered, with_sei, write_timed
from .video import write_clip

FILM, NTSC = Fraction(24000, 1001), Fraction(30000, 1001)


def film_fields(count, pattern=(2, 3)):
    """The film frame that each field shows."""
    return [at for at, fields in zip(range(count), cycle(pattern)) for _ in range(fields)]


def interlaced(frames, fields, order="tff"):
    """A frame for each two of `fields`, which are indices of `frames`."""
    result, second = [], slice(order == "tff", None, 2)
    for first, other in zip(fields[::2], fields[1::2], strict=False):
        result.append(frames[first].copy())
        result[-1][second] = frames[other][second]
    return result


def write_interlaced(path, frames, rate, order="tff", **options):
    return write_clip(path, filtered(frames, f"setfield={order}"), rate, flags="+ildct+ilme", **options)


def write_soft_pulldown(path, frames, codec="mpeg2video", lengths=(3, 2), *, top=True, rate=NTSC, lost=()):
    """A transport stream whose pictures last for `lengths` fields in turn. Those in `lost` are left out."""
    lengths = list(islice(cycle(lengths), len(frames)))
    starts = [0, *accumulate(lengths)]
    options = {"qmin": 3, "qmax": 3, "g": 6} if codec == "mpeg2video" else {"x264_params": "pic-struct=1:bframes=0"}
    with av.open(str(path), "w") as container:
        stream = container.add_mux_stream(codec, rate, width=frames[0].shape[1], height=len(frames[0]) * 2 // 3)
        for coded in coded_pictures(frames, rate, "libx264" if codec == "h264" else codec, **options):
            at = coded.pts
            length, top_first = lengths[at], top == (starts[at] % 2 == 0)
            if codec == "h264":
                structure = {2: 4 - top_first, 3: 6 - top_first, 4: 7, 6: 8}[length]  # table D-1
                data = with_sei(coded, codec, 1, [(structure, 4), (0, 3 if length in (3, 6) else 2)])
            else:
                data = _flag_mpeg2(bytearray(bytes(coded)), length, top_first)
            packet = av.Packet(bytes(data))
            packet.stream, packet.time_base, packet.is_keyframe = stream, 1 / (2 * rate), coded.is_keyframe
            packet.pts = packet.dts = starts[at] + 10
            if at not in lost:
                container.mux(packet)
    return path


def _flag_mpeg2(data, length, top_first):
    """H.262 6.3.10. Fields repeat only in an interlaced sequence, and frames only in a progressive one."""
    if length < 4 and (sequence := re.search(rb"\0\0\x01\xb5[\x10-\x1f]", data)):
        data[sequence.end()] &= ~0x08
    flags = re.search(rb"\0\0\x01\xb5[\x80-\x8f]", data).end() + 2
    data[flags] |= 0x80 * (top_first if length < 4 else length == 6) + 0x02 * (length > 2)
    return data


def write_field_pictures(path, frames, order="tff", rate=50, parameters="lossless=1"):
    """HEVC with `field_seq_flag`."""
    fields = [field.to_ndarray() for field in filtered(frames, f"setfield={order}", "separatefields")]
    settings = {"x265-params": f"log-level=none:interlace={order}:{parameters}"}
    return write_clip(path, fields, rate, codec="libx265", preset="ultrafast", **settings)


def slowed(count):
    """The frames that a source keeps, which drops to a third of its rate in every second second."""
    return [at for at in range(count) if at // 30 % 2 == 0 or at % 3 == 0]


def filled(kept, count):
    """The frame that a constant rate shows in each period."""
    return [max(each for each in kept if each <= at) for at in range(count)]


def write_variable(path, frames, times_s, rate=30, **options):
    """With timestamps in milliseconds. A `rate` of 1000 states none, as a browser does."""
    return write_timed(path, frames, [round(1000 * each) for each in times_s], Fraction(1, 1000), rate, **options)


def jittered(count, rate=30, seed=0):
    """Times that are each late by up to three quarters of a period."""
    return (np.arange(count) + 0.75 * np.random.default_rng(seed).random(count)) / rate
