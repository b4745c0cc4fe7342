"""Checks the bytes of raw video against the format that `--raw` states."""

import re
from collections.abc import Sequence
from operator import itemgetter

import av
import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.errors import InputError

from .feeds import Feed, FileFeed
from .raw import RawFormat
from .transport import STRIDES

_HEAD_BYTES = 2048
_SIGNATURES = {
    "MP4 or QuickTime": rb"\x00...(ftyp|styp|moov)|....mdat|\x00\x00\x00\x08(wide|free)",
    "Matroska or WebM": rb"\x1a\x45\xdf\xa3",
    "AVI": rb"RIFF....AVI",
    "Y4M": rb"YUV4MPEG2 ",
    "MXF": rb"\x06\x0e\x2b\x34\x02\x05\x01\x01",
    "NUT": rb"nut/multimedia",
    "IVF": rb"DKIF\x00\x00",
    "FLV": rb"FLV\x01.\x00\x00\x00",
    "Ogg": rb"OggS\x00",
    "ASF": rb"\x30\x26\xb2\x75\x8e\x66",
    "DV": rb"\x1f\x07\x00[\x3f\xbf].{76}\x3f\x07\x00",
    "PNG": rb"\x89PNG\r\n",
    "JPEG": rb"\xff\xd8\xff[\xe0\xe1\xfe]..(JFIF|Exif|Lavc)",
    "MPEG-PS or MPEG video": rb"\x00\x00\x01[\xba\xb3].{4,200}?\x00\x00\x01[\xb2\xb5\xb8\xbb\xbc\xe0]",
    "H.264": rb"\x00\x00\x00\x01(\x09.\x00{2,3}\x01)?[\x27\x47\x67].{4,200}?\x00\x00\x01[\x28\x48\x68]",
    "HEVC": rb"\x00\x00\x00\x01(\x46\x01.\x00{2,3}\x01)?\x40\x01.{4,200}?\x00\x00\x01\x42\x01",
}
_SAMPLE_BYTES = 1 << 17
_PLACES = 5
_NOISE_STEP = 75
"""Between two random bytes the mean step is 85."""
_CLEARLY = 3
"""How many times better another reading of the bytes must fit them."""
_STRIPS, _STRIP_BYTES = 12, 480
_SIZE_RATIO = 9
"""How far from the stated length of a frame the true one is looked for."""

_Bytes = NDArray[np.uint8]


def container_of(feed: Feed) -> str | None:
    """The kind of file, where a feed starts with the header of one."""
    head = feed.peek(_HEAD_BYTES)
    for stride in STRIDES:
        syncs = head[4 * (stride == 192) :: stride]
        if len(syncs) > 4 and not syncs.strip(b"G") and head.count(b"G") < 4 * len(syncs):
            return "MPEG-TS"
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)


def check_samples(feed: Feed, raw: RawFormat) -> list[str]:
    """Refuses a format that the bytes rule out. Returns notes where they only make it unlikely."""
    if raw.samples == "v210":
        return []
    layout = av.VideoFormat(raw.samples, raw.shape.width, raw.shape.height)
    first = layout.components[0]
    frame_bytes = max(1, raw.shape.width * raw.shape.height * layout.padded_bits_per_pixel // 8)
    whole = isinstance(feed, FileFeed)
    frames = _frame_starts(feed, frame_bytes) if whole else [0]
    pieces = [_bytes_at(feed, at, min(frame_bytes, _SAMPLE_BYTES)) for at in frames]
    if min(map(len, pieces)) < 1024:
        return []
    doubt = None
    planar = re.fullmatch(r"(yuv[aj]?4\d\dp|nv\d\d|(gray)|(p[024]))(\d+[lb]e)?", raw.samples)
    if planar:
        bits = 16 if planar[3] else first.bits  # P010 and its like keep theirs at the top of a word
        if bits == 8 and not planar[2]:
            chroma = _bytes_at(feed, frame_bytes - 1024, 1024)
            _refuse_words(np.concatenate([piece[: len(piece) // 2 * 2] for piece in (*pieces, chroma)]), raw)
        words = [p[: len(p) // 2 * 2].view(">u2" if layout.is_big_endian else "<u2") for p in pieces]
        luma = pieces if bits == 8 else words
        doubt = _doubt_depth(np.concatenate(luma), bits, raw) or _doubt_width(luma, raw.shape.width)
    if not doubt and all(_step(piece, lag) > _NOISE_STEP for piece in pieces for lag in (1, 2, 3, 4)):
        doubt = "its bytes look like noise or compressed data, not raw video"
    if not doubt and whole:
        doubt = _doubt_frame_size(feed, frames[::2], frame_bytes, has_planes=bool(planar and not planar[2]))
    return [f"{doubt}: check --raw, since no score holds if it is wrong"] if doubt else []


def _frame_starts(feed: Feed, frame_bytes: int) -> list[int]:
    last = max(0, (feed.size or 0) // frame_bytes - 1)
    return sorted({frame_bytes * (last * place // _PLACES) for place in range(_PLACES)})


def _bytes_at(feed: Feed, position: int, size: int) -> _Bytes:
    data = feed.read_at(position, size) if isinstance(feed, FileFeed) else feed.peek(position + size)[position:]
    return np.frombuffer(data, np.uint8)


def _step(samples: NDArray[np.integer], lag: int) -> float:
    return float(np.abs(samples[lag:].astype(np.int32) - samples[:-lag]).mean())


def _refuse_words(data: _Bytes, raw: RawFormat) -> None:
    """No 8-bit picture has every second sample of luma and chroma below black."""
    for order, high, low in (("le", data[1::2], data[::2]), ("be", data[::2], data[1::2])):
        if 0 < high.max() < 16 <= low.max():
            depth = 10 if high.max() < 4 else 12
            likely = f"{raw.samples.replace('j', '') if 'yuv' in raw.samples else 'yuv420p'}{depth}{order}"
            raise InputError(f"its samples have a bit depth of {depth}, not 8: give --raw a format such as {likely}")


def _doubt_depth(luma: NDArray[np.integer], bits: int, raw: RawFormat) -> str | None:
    if bits == 8:
        bytewise = min(_step(luma[::2], 1), _step(luma[1::2], 1))
        return (
            "its samples look 16-bit or packed, not 8-bit planar" if _step(luma, 1) > 32 + _CLEARLY * bytewise else None
        )
    if np.mean(luma >= 1 << bits) > 0.01:
        raise InputError(
            f"its samples pass the {bits}-bit range of {raw.samples}: give --raw another bit depth or byte order"
        )
    black = 16 << bits - 8
    if bits > 10 and 1 << 8 <= luma.max() < 4 * black and (luma.min() < black / 2 or luma.max() < black):
        return f"its samples stay below {int(luma.max()) + 1}, so their bit depth looks less than {bits}"
    return None


def _doubt_width(pieces: Sequence[NDArray[np.integer]], width: int) -> str | None:
    """A line is most like the next, so the length of the lines is a peak in the autocorrelation of the detail."""
    found = set()
    for piece in pieces:
        detail = np.clip(np.diff(piece.astype(np.float32)), -8, 8)
        correlation = np.fft.irfft(np.abs(np.fft.rfft(detail, _SAMPLE_BYTES)) ** 2)[: len(piece) // 4]
        if len(correlation) < width + 3 or not correlation[0]:
            continue
        peak = 16 + int(correlation[16:].argmax())
        stated = max(correlation[width - 1 : width + 2].max(), correlation[0] / 20)
        found.add(peak if correlation[peak] > _CLEARLY * stated and peak != 2 * width else width)
    return None if width in found or not found else f"its lines look {min(found)} samples long, not {width}"


def _doubt_frame_size(feed: Feed, frames: list[int], frame_bytes: int, *, has_planes: bool) -> str | None:
    """A picture is most like the next too, and a file holds a whole number of them."""
    size = feed.size or 0
    counts = np.arange(max(2, size // frame_bytes // _SIZE_RATIO), min(size // frame_bytes * _SIZE_RATIO, 10**7) + 1)
    lengths = sorted({frame_bytes, *(size // counts[size % counts == 0]).tolist()})
    starts = [at + frame_bytes * strip // _STRIPS for at in frames for strip in range(_STRIPS)]

    def strips(distance: int) -> NDArray[np.int16]:
        found = (_bytes_at(feed, (start + distance) % size, _STRIP_BYTES) for start in starts)
        return np.array([np.resize(each, _STRIP_BYTES) for each in found], np.int16).reshape(len(frames), -1)

    if size < 4 * frame_bytes or len(lengths) < 3:
        return None
    here = strips(0)
    changes = {length: 1 + np.median(np.abs(strips(length) - here).mean(axis=1)) for length in lengths}
    stated, unrelated = changes[frame_bytes], max(changes.values())
    for length, change in sorted(changes.items(), key=itemgetter(1)):
        # With planes, a frame has no shorter period of its own, whatever it shows.
        several = has_planes and length < frame_bytes and not frame_bytes % length and change <= stated
        if _CLEARLY * change < (unrelated if several else stated):
            cause = "as with another size, bit depth or chroma subsampling"
            return f"its frames look {length} bytes long, not {frame_bytes}, {cause}"
    return None
