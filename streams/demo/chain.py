"""Encodes the demo's three nodes as files: the source, its MPEG-2 encode, and a damaged H.264 encode of that."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from vqstream.operators.models.decibels import psnr
from vqstream.schemas.errors import InputError

from .programme import Programme

NODES = ("playout", "encoder", "transmitter")
_TIMECODE = "10:00:00:00"


def make_chain(programme: Programme, folder: Path) -> tuple[dict[str, Path], int]:
    """Each node's file, and the frames in each."""
    rate, frames = programme
    playout, encoder, transmitter = paths = [folder / f"{node}.mov" for node in NODES]
    try:
        count = _encode(frames, playout, rate, "libx264", qp="0", preset="ultrafast")
        _encode(_decode(playout), encoder, rate, "mpeg2video", qmin="4", qmax="4", g="12", bf="2")
        damaged = _damage(_decode(encoder), range(count // 2, count // 2 + min(round(rate), count // 4)))
        _encode(damaged, transmitter, rate, "libx264", crf="25", preset="veryfast")
    except av.FFmpegError as error:
        raise InputError(f"the demo's encoders cannot take this source: {error.strerror}") from None
    return dict(zip(NODES, paths, strict=True)), count


def true_psnr(reference: Path, processed: Path) -> float:
    """From every luma sample of both files."""
    errors = [
        np.mean(np.subtract(ref.to_ndarray(), proc.to_ndarray(), dtype=np.int32)[: ref.height] ** 2)
        for ref, proc in zip(_decode(reference), _decode(processed), strict=True)
    ]
    return float(psnr(np.mean(errors)))


def _damage(frames: Iterable[av.VideoFrame], damaged: range) -> Iterator[av.VideoFrame]:
    """Smear a band of the picture downwards, as a decoder does when it has lost slices."""
    for index, frame in enumerate(frames):
        if index not in damaged:
            yield frame
            continue
        samples, top = frame.to_ndarray().copy(), frame.height * 2 // 3
        samples[top : top + frame.height // 6] = samples[top]
        yield av.VideoFrame.from_ndarray(samples, format="yuv420p")


def _decode(path: Path) -> Iterator[av.VideoFrame]:
    with av.open(str(path)) as container:
        yield from container.decode(video=0)


def _encode(frames: Iterable[av.VideoFrame], path: Path, rate: Fraction, codec: str, **options: str) -> int:
    count = 0
    with av.open(str(path), "w") as container:
        container.metadata["timecode"] = _TIMECODE
        stream: Any = container.add_stream(codec, rate=rate, options=options)
        for count, frame in enumerate(frames, 1):
            if count == 1:
                stream.width, stream.height = frame.width, frame.height
            frame.pts, frame.time_base, frame.pict_type = count - 1, 1 / rate, av.video.frame.PictureType.NONE
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return count
