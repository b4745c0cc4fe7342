"""Codes a picture as raw samples, FFV1 or JPEG, and decodes it. Every payload is intra-coded, and stands alone."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from zlib import crc32

import av
import numpy as np

from vqstream.schemas.errors import RecordError
from vqstream.schemas.frames import FrameCodec, FrameHeader, Packing, PixelFormat
from vqstream.schemas.picture import Picture, Plane

from ..video.picture import planes

JPEG_NOTE = "its pictures travel as JPEG, whose loss counts in the scores"

_CODERS = {FrameCodec.FFV1: "ffv1", FrameCodec.JPEG: "mjpeg"}
_OPTIONS = {
    FrameCodec.FFV1: {"level": "1"},  # later versions keep their parameters outside the frame
    FrameCodec.JPEG: {"qmin": "1", "qmax": "1", "strict": "unofficial"},  # "unofficial" allows limited range
}
_JPEG_SUBSAMPLING = ("420", "422", "444")
_ROW_ALIGNMENT = 64
"""FFmpeg counts a row's padding against `max_pixels`."""


def encode(picture: Picture, codec: FrameCodec) -> tuple[Packing, bytes]:
    """A picture that `codec` cannot hold falls back to the next that can: FFV1, and then raw."""
    if codec is FrameCodec.JPEG and PixelFormat.of(picture).subsampling in _JPEG_SUBSAMPLING:
        picture = _in_8_bits(picture)
    elif codec is not FrameCodec.RAW:
        codec = FrameCodec.FFV1 if str(PixelFormat.of(picture)) in _ffv1_formats() else FrameCodec.RAW
    samples, pixel_format = planes.of(picture), PixelFormat.of(picture)
    payload = _raw(samples) if codec is FrameCodec.RAW else _compress(picture, codec)
    samples_checksum = crc32(_raw(samples)) if codec is FrameCodec.FFV1 else None
    return Packing(codec, pixel_format, len(payload), crc32(payload), samples_checksum), payload


def decode(header: FrameHeader, packing: Packing, payload: bytes) -> Picture:
    """Raises RecordError where the payload contradicts what is declared of it."""
    depth, shapes = packing.pixel_format.bit_depth, packing.pixel_format.shapes(*header.raster.shape[:2])
    if packing.codec is FrameCodec.RAW:
        flat = np.frombuffer(payload, np.uint8 if depth == 8 else np.uint16)
        parts = np.split(flat, np.cumsum([rows * columns for rows, columns in shapes[:-1]], dtype=int))
        samples: list[Plane] = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    else:
        samples = _decompress(header, packing, payload)
    if depth not in (8, 16) and any(int(plane.max()) >> depth for plane in samples):
        raise RecordError(f"it has samples of more than the {depth} bits that it declares")
    return planes.to_picture(samples, depth, header.label, header.time_us, header.coded_bytes)


def _raw(samples: list[Plane]) -> bytes:
    return b"".join(np.ascontiguousarray(plane).data for plane in samples)


def _in_8_bits(picture: Picture) -> Picture:
    if not (extra := picture.bit_depth - 8) or not picture.chroma:
        return picture
    luma, cb, cr = (
        np.minimum(((plane >> extra - 1).astype(np.uint32) + 1) >> 1, 255).astype(np.uint8)
        for plane in (picture.luma, *picture.chroma)
    )
    return replace(picture, luma=luma, chroma=(cb, cr), bit_depth=8)


@cache
def _ffv1_formats() -> set[str]:
    return {each.name for each in av.Codec("ffv1", "w").video_formats or ()}


def _compress(picture: Picture, codec: FrameCodec) -> bytes:
    height, width = picture.luma.shape
    frame = planes.to_frame(picture, width, height)
    encoder = av.CodecContext.create(_CODERS[codec], "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = width, height, frame.format.name
    encoder.time_base, encoder.thread_count, encoder.options = Fraction(1, 25), 1, dict(_OPTIONS[codec])
    return b"".join(map(bytes, [*encoder.encode(frame), *encoder.encode(None)]))


def _decompress(header: FrameHeader, packing: Packing, payload: bytes) -> list[Plane]:
    width, height, _ = header.raster.shape
    fault = f"its payload is not {width}x{height} {packing.pixel_format} in {packing.codec}, as it declares"
    decoder = av.CodecContext.create(_CODERS[packing.codec], "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.width, decoder.height, decoder.thread_count = width, height, 1
    decoder.options = {"max_pixels": str((width + -width % _ROW_ALIGNMENT) * height), "err_detect": "explode"}
    try:
        frames = decoder.decode(av.Packet(payload))
    except av.FFmpegError:
        raise RecordError(fault) from None
    found = [(frame.width, frame.height, frame.format.name.replace("yuvj", "yuv")) for frame in frames]
    if found != [(width, height, str(packing.pixel_format))]:
        raise RecordError(fault)
    samples = planes.views(frames[0])
    if packing.codec is FrameCodec.FFV1 and crc32(_raw(samples)) != packing.samples_checksum:
        raise RecordError(fault)
    full_range = packing.codec is FrameCodec.JPEG and planes.is_full_range(frames[0])
    return planes.to_limited_range(samples, packing.pixel_format.bit_depth) if full_range else samples
