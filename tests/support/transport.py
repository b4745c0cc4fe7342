"""Transport streams from FFmpeg's multiplexer, and ways to combine and spoil them."""

import io
from fractions import Fraction
from itertools import zip_longest

import av
import numpy as np

from .broadcast import as_frame

PACKET = 188
CODINGS = {
    "h264": ("libx264", {"preset": "superfast", "g": "10", "sc_threshold": "0", "bf": "2", "threads": "1"}),
    "mpeg2video": ("mpeg2video", {"g": "10", "qmax": "4"}),
}


def muxed(frames, first=0, coding="h264", sound=None, muxer="mpegts", **options):
    """Bytes, with timestamps from frame `first` on. `sound` is "first" or "last". The rest are the muxer's options."""
    file = io.BytesIO()
    with av.open(file, "w", muxer, container_options={k: str(v) for k, v in options.items()}) as container:
        audio = container.add_stream("mp2", 48000, layout="mono") if sound == "first" else None
        (codec, settings), shape = CODINGS[coding], as_frame(frames[0])
        video = container.add_stream(codec, 25, options=settings, width=shape.width, height=shape.height)
        audio = container.add_stream("mp2", 48000, layout="mono") if sound == "last" else audio
        for index, frame in enumerate(map(as_frame, frames), first + 25):
            frame.pts, frame.time_base = index, Fraction(1, 25)
            container.mux(video.encode(frame))
            if audio:
                samples = av.AudioFrame.from_ndarray(np.zeros((1, 1920), np.int16), layout="mono")
                samples.sample_rate, samples.pts = 48000, 1920 * index
                container.mux(audio.encode(samples))
        container.mux(video.encode())
    return file.getvalue()


def lumas(*parts):
    """As FFmpeg decodes each by itself."""
    pictures = []
    for part in parts:
        with av.open(io.BytesIO(part)) as container:
            pictures += [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]
    return pictures


def packets(data):
    return [data[at : at + PACKET] for at in range(0, len(data), PACKET)]


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def service(frames, number, video_pid=None, **options):
    """With PIDs of its own. FFmpeg names it Service01."""
    pids = {"mpegts_pmt_start_pid": 0x1000 + number, "mpegts_start_pid": video_pid or 0x100 * number}
    return muxed(frames, mpegts_service_id=number, **pids, **options)


def multiplexed(services, listed=None):
    """`services` are by number. The PAT may list more."""
    entries = b"".join(n.to_bytes(2) + (0xF000 + n).to_bytes(2) for n in listed or services)
    section = bytes([0, 0xB0, 9 + len(entries), 0, 1, 0xC1, 0, 0]) + entries
    crc = 0xFFFFFFFF
    for bit in np.unpackbits(np.frombuffer(section, np.uint8)).tolist():  # H.222.0 annex A
        crc = (crc << 1 ^ 0x04C11DB7 * (crc >> 31 ^ bit)) & 0xFFFFFFFF
    pat = (b"\0" + section + crc.to_bytes(4)).ljust(PACKET - 4, b"\xff")
    mixed = (packet for turn in zip_longest(*map(packets, services.values())) for packet in turn if packet)
    return b"".join(packet if pid_of(packet) else packet[:4] + pat for packet in mixed)
