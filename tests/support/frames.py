"""Records of the frames topic, made in memory."""

from dataclasses import replace
from zlib import crc32

from vqstream.schemas.features import Ending
from vqstream.schemas.frames import FrameChunk, FrameCodec, FrameHeader
from vqstream.schemas.picture import Picture, Raster
from vqstream.streams.frames.payload import encode

from .records import PAL, START_US


def picture_of(frame, at=0, first_label=0, delay_s=0):
    """Of a yuv420p array."""
    height, width = len(frame) * 2 // 3, frame.shape[1]
    cb, cr = frame[height:].reshape(2, height // 2, width // 2)
    return Picture(frame[:height], (cb, cr), 8, first_label + at, START_US + 10**6 * delay_s + PAL.duration_us(at))


def header_of(picture, node="a", index=0, channel="news", run="run"):
    raster = Raster(*picture.luma.shape[::-1], PAL)
    return FrameHeader(channel, node, run, index, 0, picture.label, picture.time_us, raster, False, "container")


def cut(header, packing, payload, pieces):
    """As a client with a smaller limit than ours would."""
    packing, step = packing._replace(size=len(payload), checksum=crc32(payload)), -(-len(payload) // pieces)
    return [FrameChunk(header, packing, n, pieces, payload[n * step : (n + 1) * step]) for n in range(pieces)]


def chunks(node, pictures, codec="raw", pieces=3, **names):
    """A list of chunks for each picture, and one more that ends the run."""
    headers = [header_of(picture, node, at, **names) for at, picture in enumerate(pictures)]
    made = [cut(h, *encode(picture, FrameCodec(codec)), pieces) for h, picture in zip(headers, pictures, strict=True)]
    return [*made, [FrameChunk(replace(headers[-1], index=len(headers), ending=Ending.FINISHED))]]
