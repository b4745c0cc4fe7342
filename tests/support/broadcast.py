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


def nal_payload(fields):
    """(value, bits) pairs as bytes, with a stop bit if they end within one."""
    bits = "".join(f"{value:0{width}b}" for value, width in fields)
    if len(bits) % 8:
        bits += "1".ljust(-len(bits) % 8, "0")
    return int(bits, 2).to_bytes(len(bits) // 8)


def escaped(payload):
    """With emulation prevention."""
    result = bytearray()
    for byte in payload:
        if result.endswith(b"\0\0") and byte <= 3:
            result.append(3)
        result.append(byte)
    return bytes(result)


def coded_pictures(frames, rate, codec, **options):
    """An encoder's packets in decoding order. Each `pts` is its frame's index."""
    encoder = av.CodecContext.create(codec, "w")
    first = as_frame(frames[0])
    encoder.width, encoder.height, encoder.pix_fmt = first.width, first.height, "yuv420p"
    encoder.framerate, encoder.time_base = Fraction(rate), 1 / Fraction(rate)
    encoder.options = {key.replace("_params", "-params"): str(value) for key, value in options.items()}
    packets = []
    for index, frame in enumerate(map(as_frame, frames)):
        frame.pts = index
        packets += encoder.encode(frame)
    return packets + encoder.encode(None)


def with_sei(packet, codec, kind, fields):
    """The packet with one more SEI message before its first slice. In H.264 that replaces all others."""
    hevc, payload = codec == "hevc", nal_payload(fields)
    sei = (b"\x4e\x01" if hevc else b"\x06") + escaped(bytes([kind, len(payload)]) + payload + b"\x80")
    units = [unit for unit in bytes(packet).split(b"\0\0\1")[1:] if hevc or unit[0] != 6]
    units.insert(next(at for at, u in enumerate(units) if (u[0] >> 1 < 32 if hevc else u[0] & 31 <= 5)), sei)
    return b"".join(b"\0\0\0\1" + unit for unit in units)


def write_sei(path, frames, labels, rate, codec, *, sparing=False):
    """An elementary stream with a timecode in each picture: H.264 D.1.3 pic_timing, or H.265 D.2.27 time_code.

    A `sparing` one leaves out what has not changed since the picture coded before, as D.2.3 allows.
    """
    hevc, before = codec == "hevc", [None] * 3
    parameters = {"x265_params": "log-level=none:info=0"} if hevc else {"x264_params": "pic-struct=1"}
    with path.open("wb") as file:
        for packet in coded_pictures(frames, rate, "libx265" if hevc else "libx264", preset="superfast", **parameters):
            label = labels[packet.pts]
            *values, count = (int(label[at : at + 2]) for at in (6, 3, 0, 9))
            drop = label[8] == ";"
            dropped = drop and values[0] == 0 and values[1] % 10 > 0 and count == 2
            counting = [(0, 1), (4 if drop else 0, 5), (not sparing, 1), (0, 1), (dropped, 1)]
            clock = list(zip(values, (6, 6, 5), strict=True))
            if sparing:
                sent = max((at + 1 for at in range(3) if values[at] != before[at]), default=0)
                clock = [each for field in clock[:sent] for each in ((1, 1), field)] + [(0, 1)] * (sent < 3)
                before = values
            if hevc:
                file.write(with_sei(packet, codec, 136, [(1, 2), (1, 1), *counting, (count, 9), *clock, (0, 5)]))
            else:
                file.write(with_sei(packet, codec, 1, [(0, 4), (1, 1), (0, 2), *counting, (count, 8), *clock, (0, 24)]))
    return path


def vitc_line(label):
    """720 samples that hold a timecode in the 90 bits of SMPTE ST 12-1, at 7.5 samples a bit."""
    digits = [int(label[at]) for at in (10, 9, 7, 6, 4, 3, 1, 0)]
    bits = [bit for digit in digits for bit in (1, 0, *((digit >> at) & 1 for at in range(8)))] + [1, 0]
    bits += [sum(bits[at % 8 :: 8]) % 2 for at in range(82, 90)]  # the CRC's polynomial is x^8 + 1
    line = np.full(720, 16, np.uint8)
    line[24 : 24 + 675] = np.where(np.array(bits)[np.arange(675) * 2 // 15], 192, 16)
    return line
