"""The records of the frames topic: pictures, cut into chunks that a broker's default limit lets through."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple
from zlib import crc32

from .errors import InputError, RecordError
from .features import Ending, Shift
from .picture import Picture, PictureFormat, Raster

CHUNK_BYTES = 900_000
"""Kafka's default limit is 1 MB, and a chunk's header may take 64 kB."""
MAX_CHUNKS = 1000
_CODEC_HEADER_BYTES = 200_000  # a JPEG may carry a colour profile and a thumbnail

_SUBSAMPLING = {"444": (1, 1), "422": (1, 2), "420": (2, 2), "440": (2, 1), "411": (1, 4), "410": (4, 4)}
"""Luma rows and columns to one chroma sample."""
_PIXEL_FORMAT = re.compile(rf"(?:gray|yuv({'|'.join(_SUBSAMPLING)})p)(?:(9|10|12|14|16)le)?")


class FrameCodec(StrEnum):
    RAW = "raw"
    """Y', Cb and Cr one after the other, without padding. Above 8 bits, a sample is two bytes, little-endian."""
    FFV1 = "ffv1"
    """A key frame of FFV1 version 1 (RFC 9043), which is lossless."""
    JPEG = "jpeg"


class PixelFormat(NamedTuple):
    """Planar Y'CbCr, written as FFmpeg names it: gray, yuv420p, yuv422p10le."""

    subsampling: str | None
    """None for grey."""
    bit_depth: int

    def __str__(self) -> str:
        planes = f"yuv{self.subsampling}p" if self.subsampling else "gray"
        return planes if self.bit_depth == 8 else f"{planes}{self.bit_depth}le"

    @classmethod
    def parse(cls, name: str) -> "PixelFormat":
        if not (match := _PIXEL_FORMAT.fullmatch(name)):
            raise InputError(f"{name[:40]!r} is not a planar pixel format such as gray, yuv420p or yuv422p10le")
        return cls(match[1], int(match[2] or 8))

    @classmethod
    def of(cls, picture: Picture) -> "PixelFormat":
        height, width = picture.luma.shape
        shapes = [plane.shape for plane in (picture.luma, *(picture.chroma or ()))]
        formats = (cls(subsampling, picture.bit_depth) for subsampling in (None, *_SUBSAMPLING))
        return next(each for each in formats if each.shapes(width, height) == shapes)

    def shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        """Each plane's rows and columns."""
        if self.subsampling is None:
            return [(height, width)]
        rows, columns = _SUBSAMPLING[self.subsampling]
        chroma = -(-height // rows), -(-width // columns)
        return [(height, width), chroma, chroma]


@dataclass(frozen=True, slots=True)
class FrameHeader:
    """All that is known of a frame but its payload. Each of its chunks repeats this."""

    channel: str
    node: str
    run: str
    index: int
    dropped: int
    """How many frames just before this one the publisher saw but could not publish."""
    label: int
    time_us: int
    raster: Raster
    live: bool
    timecode_source: str | None
    notes: tuple[str, ...] = ()
    shift: Shift = field(default_factory=Shift)
    """What calibration found, for the reader to undo. The payload shows the picture as it came."""
    stretch: tuple[int, int] = (0, 0)
    ending: Ending | None = None
    """Set on a run's last record, which has no picture: `index` is then the number of frames."""
    coded_bytes: int | None = None
    """The frame's size in the stream that it was decoded from."""
    format: PictureFormat | None = None


class Packing(NamedTuple):
    """What a frame's payload is."""

    codec: FrameCodec = FrameCodec.RAW
    pixel_format: PixelFormat = PixelFormat(None, 8)
    size: int = 0
    checksum: int = 0
    """CRC-32 of the payload."""
    samples_checksum: int | None = None
    """CRC-32 of the raw samples. FFV1 needs it: it does not state its size, and decodes to something at any."""

    def raw_bytes(self, raster: Raster) -> int:
        samples = sum(rows * columns for rows, columns in self.pixel_format.shapes(raster.width, raster.height))
        return samples * (1 if self.pixel_format.bit_depth == 8 else 2)

    def check(self, raster: Raster) -> None:
        """Raises InputError where no picture of this raster can be packed so."""
        raw = self.raw_bytes(raster)
        if not (self.size == raw if self.codec is FrameCodec.RAW else 0 < self.size <= 2 * raw + _CODEC_HEADER_BYTES):
            form = f"{raster.width}x{raster.height} {self.pixel_format} in {self.codec}"
            raise InputError(f"a payload of {self.size:,} bytes is not {form}, which has {raw:,} bytes of samples")
        if self.codec is FrameCodec.FFV1 and self.samples_checksum is None:
            raise InputError("ffv1 needs a samples_checksum")


@dataclass(frozen=True, slots=True)
class FrameChunk:
    header: FrameHeader
    packing: Packing = field(default_factory=Packing)
    number: int = 0
    count: int = 1
    data: bytes = b""

    @property
    def channel(self) -> str:
        return self.header.channel


def split(header: FrameHeader, packing: Packing, payload: bytes) -> list[FrameChunk]:
    starts = range(0, len(payload), CHUNK_BYTES)
    return [FrameChunk(header, packing, n, len(starts), payload[at : at + CHUNK_BYTES]) for n, at in enumerate(starts)]


def reassemble(chunks: Sequence[FrameChunk]) -> bytes:
    """The payload of a frame's chunks, which are in order. Raises RecordError where it is not as they declare."""
    packing, payload = chunks[0].packing, b"".join(chunk.data for chunk in chunks)
    if len(payload) != packing.size:
        raise RecordError(f"its chunks hold {len(payload):,} bytes, but it declares {packing.size:,}")
    if crc32(payload) != packing.checksum:
        raise RecordError("its checksum is wrong")
    return payload
