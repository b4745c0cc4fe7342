"""Reads each packet's picture timing, and finds it again when its picture leaves the decoder."""

from collections.abc import Callable
from itertools import count
from typing import Any

from av import Packet, VideoFrame
from av.video.codeccontext import VideoCodecContext

from ..timing.timecodes import from_dv
from .h264 import H264Headers
from .hevc import HevcHeaders
from .mpeg2 import Mpeg2Headers
from .picture_timing import PicStruct, PictureTiming

_MAX_PENDING = 256


class TimingReader:
    """Pictures leave a decoder in another order, and need have no timestamps.

    So a packet's `duration`, which decoders copy to its picture, is replaced by a negative key. PyAV's `opaque` would
    have the decoder's threads wait for the interpreter's lock.
    """

    def __init__(self, context: VideoCodecContext) -> None:
        self._parse = _parser(context.codec.canonical_name, context.extradata or b"")
        self._keys = count(-1, -1)
        self._pending: dict[int, PictureTiming] = {}

    def read(self, packet: "Packet[Any]") -> None:
        """Call it just before the packet is decoded."""
        try:
            timing = self._parse and self._parse(bytes(packet))
        except ValueError:  # damage, which the decoder reports
            return
        if timing:
            packet.duration = key = next(self._keys)
            self._pending[key] = timing
            self._pending.pop(key + _MAX_PENDING, None)

    def take(self, frame: VideoFrame) -> PictureTiming:
        if (timing := self._pending.pop(frame.duration, None)) is None:
            return PictureTiming(PicStruct.FRAME, {})
        frame.duration = 0
        return timing


def _parser(codec: str, extradata: bytes) -> Callable[[bytes], PictureTiming | None] | None:
    match codec:
        case "h264":
            return H264Headers(extradata).timing
        case "hevc":
            return HevcHeaders(extradata).timing
        case "mpeg1video" | "mpeg2video":
            return Mpeg2Headers().timing
        case "dvvideo":
            return lambda packet: PictureTiming(PicStruct.FRAME, from_dv(packet))
    return None
