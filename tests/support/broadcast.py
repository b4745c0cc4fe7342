"""Clips with what broadcast equipment adds: fields, timecode in the stream, VBI lines, timestamps of their own."""

from fractions import Fraction
from threading import Event

import av
import numpy as np

from vqstream.streams.video.source import Source


def as_frame(item):
    return av.VideoFrame.from_ndarray(item, format="yuv420p") if isinstance(item, np.ndarray) else item


def filtered(frames, *steps):
    """Through FFmpeg's filters, each written `name=arguments`."""
    frames = [as_frame(item) for item in frames]
    graph = av.filter.Graph()
    first, tick = frames[0], Fraction(1, 50)
    source = graph.add_buffer(width=first.width, height=first.height, format=first.format, time_base=tick)
    filters = [graph.add(name, arguments or None) for name, _, arguments in (step.partition("=") for step in steps)]
    graph.link_nodes(source, *filters, graph.add("buffersink")).configure()
    for index, frame in enumerate(frames):
        frame.pts, frame.time_base = index, tick
        graph.push(frame)
    graph.push(None)
    result = []
    try:
        while True:
            result.append(graph.pull())
    except EOFError:
        return result


def woven(frames):
    """Half as many frames, each with its top field from one and its bottom field from the next."""
    result = [frame.copy() for frame in frames[::2]]
    for frame, second in zip(result, frames[1::2], strict=True):
        frame[1::2] = second[1::2]
    return result


def write_timed(path, frames, ticks, tick_s, rate, codec="ffv1", **options):
    """Encode with the given timestamps."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=Fraction(rate), options={k: str(v) for k, v in options.items()})
        first = as_frame(frames[0])
        stream.width, stream.height, stream.pix_fmt = first.width, first.height, first.format.name
        stream.time_base = stream.codec_context.time_base = tick_s
        for item, tick in zip(frames, ticks, strict=True):
            frame = as_frame(item)
            frame.pts, frame.time_base = tick, tick_s
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def source_frames(path, shape=None, **options):
    with Source(str(path), **options) as source:
        return list(source.frames(shape, Event()))


def timecodes(path):
    return [arrival.raster.timebase.format(arrival.picture.label) for arrival in source_frames(path)]


def _sei(kind, fields):
    """One SEI message from (value, bits) pairs, as an RBSP with emulation prevention."""
    bits = "".join(f"{value:0{width}b}" for value, width in fields)
    if len(bits) % 8:
        bits += "1".ljust(-len(bits) % 8, "0")
    escaped = bytearray()
    for byte in bytes([kind, len(bits) // 8]) + int(bits, 2).to_bytes(len(bits) // 8) + b"\x80":
        if escaped.endswith(b"\0\0") and byte <= 3:
            escaped.append(3)
        escaped.append(byte)
    return bytes(escaped)


def write_sei(path, frames, labels, rate, codec):
    """An elementary stream with a timecode in each picture: H.264 D.1.3 pic_timing, or H.265 D.2.27 time_code."""
    hevc = codec == "hevc"
    encoder = av.CodecContext.create("libx265" if hevc else "libx264", "w")
    first = as_frame(frames[0])
    encoder.width, encoder.height, encoder.pix_fmt = first.width, first.height, "yuv420p"
    encoder.framerate, encoder.time_base = Fraction(rate), 1 / Fraction(rate)
    parameters = {"x265-params": "log-level=none:info=0"} if hevc else {"x264-params": "pic-struct=1"}
    encoder.options = {"preset": "superfast", **parameters}
    packets = []
    for index, frame in enumerate(map(as_frame, frames)):
        frame.pts = index
        packets += encoder.encode(frame)
    with path.open("wb") as file:
        for packet in packets + encoder.encode(None):
            label = labels[packet.pts]
            hours, minutes, seconds, count = (int(label[at : at + 2]) for at in (0, 3, 6, 9))
            drop = label[8] == ";"
            counting = [(0, 1), (4 if drop else 0, 5), (1, 1), (0, 1), (drop, 1)]
            clock = [(seconds, 6), (minutes, 6), (hours, 5)]
            if hevc:
                sei = b"\x4e\x01" + _sei(136, [(1, 2), (1, 1), *counting, (count, 9), *clock, (0, 5)])
            else:
                sei = b"\x06" + _sei(1, [(0, 4), (1, 1), (0, 2), *counting, (count, 8), *clock, (0, 24)])
            units = [unit for unit in bytes(packet).split(b"\0\0\1")[1:] if hevc or unit[0] != 6]
            first_slice = next(at for at, u in enumerate(units) if (u[0] >> 1 < 32 if hevc else u[0] & 31 <= 5))
            units.insert(first_slice, sei)
            file.write(b"".join(b"\0\0\0\1" + unit for unit in units))
    return path


def vitc_line(label):
    """720 samples that hold a timecode in the 90 bits of SMPTE ST 12-1, at 7.5 samples a bit."""
    digits = [int(label[at]) for at in (10, 9, 7, 6, 4, 3, 1, 0)]
    bits = [bit for digit in digits for bit in (1, 0, *((digit >> at) & 1 for at in range(8)))] + [1, 0]
    bits += [sum(bits[at % 8 :: 8]) % 2 for at in range(82, 90)]  # the CRC's polynomial is x^8 + 1
    line = np.full(720, 16, np.uint8)
    line[24 : 24 + 675] = np.where(np.array(bits)[np.arange(675) * 2 // 15], 192, 16)
    return line
