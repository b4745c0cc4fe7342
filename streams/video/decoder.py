"""Decodes a feed's video, and counts what was damaged or lost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice
from typing import Any, cast

import av
from av import Packet, VideoFrame
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer
from av.video.stream import VideoStream

from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH

from .bitstream.picture_timing import PicStruct
from .bitstream.reader import TimingReader
from .demuxer import MAX_PIXELS, Demuxer, ImageDemuxer, OnAudio
from .frame_threads import FrameThreads, NotRepeatableError
from .input.feeds import Feed, FileFeed
from .input.images import DEFAULT_RATE, ImageFeed
from .input.options import InputOptions
from .input.raw import RawFormat
from .splicer import Splicer
from .timing.timecodes import Stamp

_MAX_PENDING = 256
_GRAIN_APPLIED = (
    "AV1 film grain is synthesised, which lowers scores though nothing is lost: film_grain=off leaves it out"
)
_GRAIN_LEFT_OUT = "its film grain is not synthesised, as film_grain=off asks"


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
        self, feed: Feed, *, live: bool, raw: RawFormat | None, options: InputOptions, on_audio: OnAudio | None = None
    ) -> None:
        self._feed, self.live, self._raw, self._options, self._on_audio = feed, live, raw, options, on_audio
        # A second reading needs a file, and would repeat the audio.
        self._start(frame_threads=isinstance(feed, FileFeed) and not on_audio)

    @property
    def container(self) -> InputContainer:
        """Of the part that is being read, as are the streams."""
        return self.demuxer.container

    @property
    def stream(self) -> VideoStream:
        return self.demuxer.stream

    @property
    def streams(self) -> list[VideoStream]:
        return self.demuxer.streams

    def close(self) -> None:
        self.demuxer.close()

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

    def truncation_note(self, rate: Fraction) -> str | None:
        """Once the frames have run out, a note if the input was cut short."""
        return self.demuxer.truncation_note(rate)

    def closing_notes(self) -> list[str]:
        """Once the frames have run out, what the feed has marked after the last."""
        self._splicer.expect(self._feed.take_markers(math.inf), None)
        return self._splicer.unplaced_notes()

    def _start(self, *, frame_threads: bool) -> None:
        kind = ImageDemuxer if isinstance(self._feed, ImageFeed) else Demuxer
        self.demuxer = kind(self._feed, self._raw, self._options, self._on_audio)
        self.errors = 0
        """Packets that gave no picture."""
        self._damaged = False
        self._grain: tuple[str, ...] = ()
        self._splicer = Splicer(1 / (self.stream.guessed_rate or DEFAULT_RATE))
        self._prepare(frame_threads=frame_threads)

    def _prepare(self, *, frame_threads: bool) -> None:
        """For each part."""
        context = self.stream.codec_context
        self.codec = context.codec.canonical_name
        context.options = MAX_PIXELS.copy()
        # A decoder that exports the grain's parameters leaves the grain out. Only dav1d can be told to do both.
        self._reports_grain = self.codec == "av1" or not self._options.film_grain
        if self._reports_grain:
            context.options |= {"export_side_data": "film_grain", "filmgrain": f"{self._options.film_grain:d}"}
        self._threads: FrameThreads[DecodedFrame] | None = None
        if self.live:
            context.thread_type = "AUTO"
        elif context.codec.intra_only:
            context.thread_type = "SLICE"
        elif frame_threads and FrameThreads.suit(context):
            self._threads = FrameThreads(context)
        else:
            context.thread_count = 1  # with more, concealment depends on which thread got how far
        self._timing = TimingReader(context)
        self._arrivals: dict[int | None, int] = {}
        self._sizes: dict[int | None, int] = {}

    def _restart(self) -> None:
        """From the file's start, since concealment draws on what earlier pictures left in the decoder."""
        self.close()
        cast(FileFeed, self._feed).rewind()
        self._start(frame_threads=False)

    def _threaded_frames(self, threads: FrameThreads[DecodedFrame]) -> Iterator[DecodedFrame]:
        for packet in self._packets():
            frames = threads.decode(packet)
            if self._damaged or any(map(_too_large, frames)):
                raise NotRepeatableError
            for frame in frames:
                yield from threads.release(frame, self._annotate(frame))
        threads.check_end()
        yield from self._later_parts()

    def _frames(self) -> Iterator[DecodedFrame]:
        return chain(self._part(joining=self.live), self._later_parts())

    def _later_parts(self) -> Iterator[DecodedFrame]:
        while not self._feed.overran and self.demuxer.next_part():
            self._splicer.begin_part()
            self._prepare(frame_threads=False)
            yield from self._part(joining=False)

    def _part(self, *, joining: bool) -> Iterator[DecodedFrame]:
        for packet in self._packets():
            if self._feed.overran:
                return
            for frame in self._decode(packet):
                if joining:
                    if frame.is_corrupt:
                        continue  # in mid-GOP
                    self._damaged, self.errors = False, 0
                if _too_large(frame):  # a header in mid-stream, perhaps corrupt
                    self.errors += 1
                    continue
                joining = False
                self._feed.on_picture(self._splicer.period_s)
                yield self._annotate(frame)

    def _packets(self) -> Iterator["Packet[VideoStream] | None"]:
        """Of one part. The last is None, which flushes the decoder."""
        for packet in chain(self.demuxer.packets(), [None]):
            self._damaged |= self.demuxer.damaged
            self.demuxer.damaged = False
            if packet is not None:
                self._track(packet)
            yield packet

    def _decode(self, packet: "Packet[VideoStream] | None") -> list[VideoFrame]:
        try:
            return self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self.errors += 1
            self._damaged = True
            return []

    def _track(self, packet: "Packet[VideoStream]") -> None:
        """Keep a packet's details by its timestamp, since its frame leaves the decoder later and in another order."""
        self._timing.read(packet)
        if (origin := self.demuxer.origin(packet)) is not None:
            self._splicer.expect(self._feed.take_markers(origin), packet.pts)
        if self.live:
            self._arrivals[packet.pts] = self._feed.arrival_us(origin)
        self._sizes[packet.pts] = self._sizes.get(packet.pts, 0) + packet.size
        for pending in (self._arrivals, self._sizes):
            if len(pending) > _MAX_PENDING:
                del pending[next(iter(pending))]

    def _annotate(self, frame: VideoFrame) -> DecodedFrame:
        structure, stamps = self._timing.take(frame)
        # AVI stores the order of decoding only. FFmpeg's guess at the rest leaves false gaps among B pictures.
        ticks = frame.dts if self.container.format.name == "avi" else frame.best_effort_timestamp
        tick_s = self.stream.time_base
        placed = self._splicer.place(None if ticks is None or not tick_s else ticks * tick_s, frame.pts)
        damaged, self._damaged = self._damaged or frame.is_corrupt, False
        if self._reports_grain and not self._grain and _has_grain(frame):
            self._grain = (_GRAIN_APPLIED if self._options.film_grain else _GRAIN_LEFT_OUT,)
        # A second field has a packet of its own, with a later timestamp or with none.
        spent = [pts for pts in self._sizes if pts is None or frame.pts is None or pts <= frame.pts]
        return DecodedFrame(
            frame,
            placed.time_s,
            stamps,
            self._arrivals.pop(frame.pts, 0) or self._feed.arrival_us(None),
            damaged,
            sum(map(self._sizes.pop, spent)),
            placed.notes + self._grain,
            placed.utc_us,
            placed.after_gap,
            structure,
        )


def _has_grain(frame: VideoFrame) -> bool:
    # `frame.side_data` would put the frame in a reference cycle.
    return "FILM_GRAIN_PARAMS" in cast(Any, SideDataContainer)(frame)


def _too_large(frame: VideoFrame) -> bool:
    return frame.width > MAX_WIDTH or frame.height > MAX_HEIGHT
