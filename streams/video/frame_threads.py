"""Frame threading for H.264 files, for as long as it gives the pictures that one thread would."""

import os
from collections import deque
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from av import FFmpegError, Packet, VideoFrame
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream

from .bitstream.h264 import H264Headers

_T = TypeVar("_T")

_MAX_THREADS = 8
_MAX_REORDER = 16
"""Pictures in H.264's decoded picture buffer (A.3.1)."""
_MAX_HELD = 2 * _MAX_REORDER


class NotRepeatableError(Exception):
    """From here on, what the decoder gives may depend on its threads."""


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores + 1, _MAX_THREADS) if cores > 1 else 1


class FrameThreads(Generic[_T]):
    """Holds each picture until it and all that it may be predicted from have been decoded without error.

    Pictures are told apart by their timestamps, so each packet must have its own, and give one picture.
    """

    @staticmethod
    def suit(context: VideoCodecContext) -> bool:
        """FFmpeg's H.264 decoder flags each picture that lacks a macroblock. Its HEVC decoder, for one, does not."""
        threads = thread_count()
        return context.name == "h264" and threads > 1 and context.reorder_depth + threads <= _MAX_REORDER

    def __init__(self, context: VideoCodecContext) -> None:
        self._context, self._reorder_depth = context, context.reorder_depth
        context.thread_type, context.thread_count = "FRAME", thread_count()
        context.options |= {"err_detect": "explode"}
        # One thread may output a picture that another is still concealing, and so miss its flag. With this much more
        # delay, the other has finished.
        context.reorder_depth += context.thread_count
        self._awaited: dict[int, int] = {}
        """The number of each packet whose picture has not come, by its timestamp, in decoding order."""
        self._packets = 0
        self._headers = H264Headers(context.extradata or b"")
        self._latest_pts: list[int] = []
        self._held: deque[tuple[int, _T]] = deque()

    def decode(self, packet: "Packet[VideoStream] | None") -> list[VideoFrame]:
        """None flushes the decoder."""
        try:
            if packet is not None:
                self._check(packet)
                return self._context.decode(packet)
            # A flush outputs every picture at once, with no such delay. These packets hold it back for as long.
            ends: list[Packet[Any]] = [Packet(self._headers.end_of_sequence())] * self._context.thread_count
            return [frame for each in (*ends, None) for frame in self._context.decode(each)]
        except FFmpegError:
            raise NotRepeatableError from None

    def release(self, frame: VideoFrame, item: _T) -> Iterator[_T]:
        """Take the next picture and its item. Yields the items that are now known to be sound."""
        pts = min(self._awaited, default=None)
        if pts is None or frame.pts != pts or frame.is_corrupt or len(self._held) >= _MAX_HELD:
            raise NotRepeatableError
        self._held.append((self._awaited.pop(pts), item))
        oldest = next(iter(self._awaited.values()), self._packets + 1)
        while self._held and self._held[0][0] < oldest:
            yield self._held.popleft()[1]

    def check_end(self) -> None:
        if self._awaited:
            raise NotRepeatableError

    def _check(self, packet: "Packet[VideoStream]") -> None:
        # FFmpeg flags nothing when it stands in for a lost reference picture, with whatever motion a buffer last held.
        if not self._headers.follows(bytes(packet)):
            raise NotRepeatableError
        pts, latest = packet.pts, self._latest_pts
        # One thread would drop a picture that is reordered further than its stream says.
        if pts is None or pts in latest or sum(each > pts for each in latest) > self._reorder_depth:
            raise NotRepeatableError
        self._latest_pts = sorted([*latest, pts])[-self._reorder_depth - 1 :]
        if not packet.is_discard:  # as an edit list asks
            self._awaited[pts] = self._packets = self._packets + 1
