"""Encodes a window as a closed GOP, and measures its quality.

Once it is open, FFmpeg's libx264 takes a new bit rate only downwards, and PyAV cannot give it a new quantiser. So each
window has an encoder of its own. A change then shows at once, and a window can be coded again.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import av
from av import VideoFrame
from av.codec.context import Flags
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange

from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.operators.models.picture_method import PictureMethod, PicturePair
from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Status

from ..video.picture import planes
from ..video.picture.fields import Scan
from .codecs import H264, MPEG2, Codec
from .input import PIXEL_FORMAT, StreamParameters, Window
from .sei import with_timecode

MODEL = "ms-ssim"
_FIELD_ORDERS = {Scan.PROGRESSIVE: 1, Scan.TOP_FIRST: 2, Scan.BOTTOM_FIRST: 3}  # FFmpeg's AVFieldOrder


class CodedPicture(NamedTuple):
    at: int
    """Its index in the window, in display order."""
    key: bool
    data: bytes


class CodedWindow(NamedTuple):
    quantiser: float
    pictures: list[CodedPicture]
    """In decoding order."""
    kbit_per_s: float


class Encoder:
    def __init__(self, codec: Codec, params: StreamParameters) -> None:
        """Raises InputError where the codec cannot carry such pictures."""
        self.codec, self.params = codec, params
        try:
            self._context(codec.usual, label=0).open()
        except av.FFmpegError:
            raise InputError(f"{codec.name} cannot code {params.width}x{params.height} at {params.timebase}") from None

    def configure(self, context: VideoCodecContext, quantiser: float) -> None:
        params = self.params
        context.width, context.height, context.pix_fmt = params.width, params.height, PIXEL_FORMAT
        context.framerate, context.time_base = params.timebase.rate, 1 / params.timebase.rate
        context.color_primaries, context.color_trc, context.colorspace = params.colour
        context.color_range, context.field_order = ColorRange.MPEG, _FIELD_ORDERS[params.scan]
        if params.sample_aspect:
            context.sample_aspect_ratio = params.sample_aspect
        if params.scan is not Scan.PROGRESSIVE:
            context.flags |= Flags.interlaced_dct | Flags.interlaced_me
        context.thread_type = "AUTO"
        context.options = self.codec.options(quantiser)

    def encode(self, window: Window, quantiser: float) -> CodedWindow:
        timebase, context = self.params.timebase, self._context(quantiser, window.labels[0])
        packets = []
        for at, frame in enumerate(window.frames):
            frame.pts, frame.time_base = at, context.time_base
            packets += context.encode(frame)
        pictures = []
        for packet in packets + context.encode(None):
            assert packet.pts is not None
            data = bytes(packet)
            if self.codec is H264:
                data = with_timecode(
                    data, timebase.format(window.labels[packet.pts]) if self.params.has_timecode else None
                )
            pictures.append(CodedPicture(packet.pts, packet.is_keyframe, data))
        kbit = 8 * sum(len(picture.data) for picture in pictures) / 1000
        return CodedWindow(quantiser, pictures, float(kbit * timebase.rate / len(pictures)))

    def _context(self, quantiser: float, label: int) -> VideoCodecContext:
        context = av.CodecContext.create(self.codec.encoder, "w")
        assert isinstance(context, VideoCodecContext)
        self.configure(context, quantiser)
        if self.codec is MPEG2:
            context.options["gop_timecode"] = self.params.timebase.format(label)
        return context


class QualityMeter:
    """MS-SSIM of a window as a receiver would decode it."""

    def __init__(self, codec: Codec, params: StreamParameters) -> None:
        """Raises InputError where the pictures are too small for it."""
        model = MODELS[MODEL]
        method = method_for(model.spec(model.options(), Raster(params.width, params.height, params.timebase)))
        assert isinstance(method, PictureMethod)
        self._codec, self._method = codec, method

    def quality(self, window: Window, coded: CodedWindow) -> float:
        decoder = av.CodecContext.create(self._codec.decoder, "r")
        assert isinstance(decoder, VideoCodecContext)
        packets = [*(av.Packet(picture.data) for picture in coded.pictures), None]
        decoded = (frame for packet in packets for frame in decoder.decode(packet))
        return fmean(self._index(pair) for pair in zip(window.frames, decoded, strict=True))

    def _index(self, frames: Sequence[VideoFrame]) -> float:
        pictures = (self._method.prepare(Picture(planes.views(frame)[0], None, 8, 0, 0)) for frame in frames)
        return float(self._method.inspect([PicturePair(Status.MATCHED, *pictures)], None)[0])
