"""Demuxes and decodes a feed's video, and counts what was damaged or lost."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any, cast

import av
from av import Packet, VideoFrame
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH, check_size

from .bitstream.picture_timing import PicStruct
from .bitstream.reader import TimingReader
from .frame_threads import FrameThreads, NotRepeatableError
from .input.feeds import Feed, FileFeed
from .input.raw import RawFormat
from .timing.timecodes import Stamp

_LIMITS = {
    # Decoders check this before they allocate. They count the padding that they add, too.
    "max_pixels": str((MAX_WIDTH + 64) * (MAX_HEIGHT + 64)),
    # No protocol has this name, so a playlist or a session description can open neither a file nor an address.
    "protocol_whitelist": "none",
}
_READ_BYTES = 1 << 18
_MAX_PENDING = 256
_MAX_READ_ERRORS = 100
"""In a row. A demuxer may resynchronise after an error, or may repeat it for ever."""
_TS_PACKET_BYTES = (188, 192, 204)

OnAudio = Callable[["Packet[AudioStream]"], None]
"""Called with each audio packet as it is demuxed."""


@dataclass(slots=True)
class DecodedFrame:
    frame: VideoFrame
    time_s: Fraction | None
    """By the stream's own clock."""
    stamps: dict[str, Stamp]
    arrived_us: int
    damaged: bool
    """Whether errors were met in this picture, or since the one before."""
    coded_bytes: int
    """Of its packet, and of any earlier ones that gave no picture of their own."""
    notes: tuple[str, ...] = ()
    """What the input says of this picture, such as that a segment before it is missing."""
    utc_us: int | None = None
    """When it is shown, where the input says so."""
    after_gap: bool = False
    """Whether the step in `time_s` up to this picture is known to be lost time, however long it is."""
    structure: PicStruct = PicStruct.FRAME


class Decoder:
    def __init__(
        self, feed: Feed, *, live: bool, raw: RawFormat | None, pid: int | None, on_audio: OnAudio | None = None
    ) -> None:
        self._feed, self.live, self._raw, self._pid, self._on_audio = feed, live, raw, pid, on_audio
        # A second reading needs a file, and would repeat the audio.
        self._start(frame_threads=isinstance(feed, FileFeed) and not on_audio)

    def _start(self, *, frame_threads: bool) -> None:
        self.container = _open(self._feed, self._raw)
        try:
            self.streams = [s for s in self.container.streams.video if not s.disposition & Disposition.attached_pic]
            self.stream = _choose_stream(self.streams, self._pid)
        except InputError:
            self.container.close()
            raise
        context = self.stream.codec_context
        self.codec = context.codec.canonical_name
        context.options = {"max_pixels": _LIMITS["max_pixels"]}
        self._threads: FrameThreads[DecodedFrame] | None = None
        if self.live:
            context.thread_type = "AUTO"
        elif context.codec.intra_only:
            context.thread_type = "SLICE"
        elif frame_threads and FrameThreads.suit(context):
            self._threads = FrameThreads(context)
        else:
            context.thread_count = 1  # with more, concealment depends on which thread got how far
        self.errors = 0
        """Packets that gave no picture."""
        self._damaged = False
        self._truncated = False
        self._read_to = 0
        self._pts_range: tuple[int, int] | None = None
        self._timing = TimingReader(context)
        self._arrivals: dict[int | None, int] = {}
        self._sizes: dict[int | None, int] = {}

    def close(self) -> None:
        self.container.close()

    def frames(self) -> Iterator[DecodedFrame]:
        """A file gives the same frames each time: those of a decoder with one thread."""
        given = 0
        if self._threads:
            try:
                for decoded in self._threaded_frames(self._threads):
                    given += 1
                    yield decoded
            except NotRepeatableError:
                self._restart()
            else:
                return
        yield from islice(self._frames(), given, None)

    def _restart(self) -> None:
        """From the file's start, since concealment draws on what earlier pictures left in the decoder."""
        self.container.close()
        cast(FileFeed, self._feed).seek(0, os.SEEK_SET)
        self._start(frame_threads=False)

    def _threaded_frames(self, threads: FrameThreads[DecodedFrame]) -> Iterator[DecodedFrame]:
        for packet in self._packets():
            if packet is not None:
                self._track(packet)
            frames = threads.decode(packet)
            if self._damaged or any(map(_too_large, frames)):
                raise NotRepeatableError
            for frame in frames:
                yield from threads.release(frame, self._annotate(frame))
        threads.check_end()

    def _frames(self) -> Iterator[DecodedFrame]:
        started = False
        for packet in self._packets():
            if self._feed.overran:
                return
            for frame in self._decode(packet):
                if not started and self.live:
                    if frame.is_corrupt:
                        continue  # joined in mid-GOP
                    self._damaged, self.errors = False, 0
                if _too_large(frame):  # a header in mid-stream, perhaps corrupt
                    self.errors += 1
                    continue
                started = True
                self._feed.on_picture()
                yield self._annotate(frame)

    def declared_s(self) -> Fraction | None:
        """The video's length as a header gives it."""
        stream, tick_s = self.stream, self.stream.time_base or Fraction(0)
        if self.container.format.name == "avi":  # FFmpeg scales its duration to the bytes that are there
            return stream.frames * tick_s
        if stream.duration:
            return stream.duration * tick_s
        if match := re.fullmatch(r"(\d+):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", "")):  # Matroska
            return 3600 * int(match[1]) + 60 * int(match[2]) + Fraction(match[3]) - (stream.start_time or 0) * tick_s
        return None

    def truncation_note(self, rate: Fraction) -> str | None:
        """Once the frames have run out, a note if the input was cut short."""
        declared_s, size, name = self.declared_s(), self._feed.size, self.container.format.name
        # These two state no length: FFmpeg works one out from the timestamps that are there.
        if declared_s and name not in ("mpegts", "mpeg") and self._pts_range and self.stream.time_base:
            lost = round((declared_s - (self._pts_range[1] - self._pts_range[0]) * self.stream.time_base) * rate)
            if lost > 1:
                return f"the file ends early: about {lost} of its {round(declared_s * rate)} frames are lost"
        odd_bytes = {
            "mpegts": size and all(size % each for each in _TS_PACKET_BYTES),
            "yuv4mpegpipe": size and size > self._read_to,
        }
        if self._truncated or odd_bytes.get(name):
            return "the input ends in the middle of a picture or a packet: whatever followed is lost"
        return None

    def _packets(self) -> Iterator["Packet[VideoStream] | None"]:
        """The last is None, which flushes the decoder."""
        failures = 0
        streams = [self.stream, *(self.container.streams.audio if self._on_audio else ())]
        while failures < _MAX_READ_ERRORS:
            try:
                for packet in self.container.demux(streams):
                    if packet.size and self._on_audio and packet.stream_index != self.stream.index:
                        self._on_audio(cast("Packet[AudioStream]", packet))
                    elif packet.size:
                        failures = 0
                        yield cast("Packet[VideoStream]", packet)
                break
            except av.FFmpegError:
                failures += 1
                self._damaged = self._truncated = True
        yield None

    def _decode(self, packet: "Packet[VideoStream] | None") -> list[VideoFrame]:
        if packet is not None:
            self._track(packet)
        try:
            return self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self.errors += 1
            self._damaged = True
            return []

    def _track(self, packet: "Packet[VideoStream]") -> None:
        """Keep a packet's details by its timestamp, since its frame leaves the decoder later and in another order."""
        self._truncated, self._read_to = packet.is_corrupt, (packet.pos or 0) + packet.size
        self._damaged |= packet.is_corrupt
        if (time := packet.dts if packet.pts is None else packet.pts) is not None:
            start, end = self._pts_range or (time, time)
            self._pts_range = min(start, time), max(end, time + (packet.duration or 0))
        self._timing.read(packet)
        if self.live:
            self._arrivals[packet.pts] = self._feed.arrival_us(packet.pos)
        self._sizes[packet.pts] = self._sizes.get(packet.pts, 0) + packet.size
        for pending in (self._arrivals, self._sizes):
            if len(pending) > _MAX_PENDING:
                del pending[next(iter(pending))]

    def _annotate(self, frame: VideoFrame) -> DecodedFrame:
        structure, stamps = self._timing.take(frame)
        # AVI stores the order of decoding only. FFmpeg's guess at the rest leaves false gaps among B pictures.
        ticks = frame.dts if self.container.format.name == "avi" else frame.best_effort_timestamp
        tick_s = self.stream.time_base
        damaged, self._damaged = self._damaged or frame.is_corrupt, False
        # A second field has a packet of its own, with a later timestamp or with none.
        spent = [pts for pts in self._sizes if pts is None or frame.pts is None or pts <= frame.pts]
        return DecodedFrame(
            frame,
            None if ticks is None or not tick_s else ticks * tick_s,
            stamps,
            self._arrivals.pop(frame.pts, 0) or self._feed.arrival_us(None),
            damaged,
            sum(map(self._sizes.pop, spent)),
            structure=structure,
        )


def _too_large(frame: VideoFrame) -> bool:
    return frame.width > MAX_WIDTH or frame.height > MAX_HEIGHT


def _open(feed: Feed, raw: RawFormat | None) -> InputContainer:
    if feed.size == 0:
        raise InputError("the file is empty")
    try:
        container: InputContainer = av.open(
            cast(Any, feed),
            "r",
            format=raw.demuxer if raw else feed.format,
            options=_LIMITS,
            container_options=raw.options if raw else None,
            buffer_size=_READ_BYTES,
            metadata_errors="replace",
        )
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"it cannot be read as video ({error.strerror}): it is of another kind, refers to other files, "
            "or has lost its header or its index"
        ) from None
    return container


def _choose_stream(streams: list[VideoStream], pid: int | None) -> VideoStream:
    if not streams:
        raise InputError("it holds no video")
    stream = next((stream for stream in streams if pid in (None, stream.id)), None)
    if stream is None:
        raise InputError(f"it has no video on PID {pid}: choose from {', '.join(str(each.id) for each in streams)}")
    if stream.codec_context is None:
        raise InputError("its video is in a coding that cannot be decoded")
    if stream.width and stream.height:
        check_size(stream.width, stream.height)
    return stream
