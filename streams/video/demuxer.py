"""Opens a feed's container, chooses its video, and gives the packets of each part of it in turn."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain
from typing import Any, cast

import av
from av import Packet
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH, check_size

from .input.feeds import Feed, FileFeed, Marker
from .input.images import ImageFeed
from .input.options import InputOptions
from .input.raw import RawFormat
from .input.service_filter import ServiceFilter
from .input.transport import STRIDES, Multiplex

MAX_PIXELS = {"max_pixels": str((MAX_WIDTH + 64) * (MAX_HEIGHT + 64))}
"""Decoders check this before they allocate. They count the padding that they add, too."""
_NO_PROTOCOLS = {"protocol_whitelist": "none"}
"""No protocol has this name, so FFmpeg can open neither a file nor an address that an input refers to."""
_READ_BYTES = 1 << 18
_MAX_READ_ERRORS = 100
"""In a row. A demuxer may resynchronise after an error, or may repeat it for ever."""
_STILL_PACKETS = 50
"""A stream that has one picture while the others have this many is a still."""
_STILLS = Disposition.attached_pic | Disposition.timed_thumbnails

OnAudio = Callable[["Packet[AudioStream]"], None]
"""Called with each audio packet as it is demuxed."""


class Demuxer:
    """A part is what one container holds. A new one starts where the coding changes, or at a break in a playlist."""

    container: InputContainer
    stream: VideoStream

    def __init__(self, feed: Feed, raw: RawFormat | None, options: InputOptions, on_audio: OnAudio | None) -> None:
        self._feed, self._raw, self._options, self._on_audio = feed, raw, options, on_audio
        self.notes: list[str] = []
        """On how the video was chosen."""
        self.damaged = False
        """Set at each error in the container, for the caller to clear."""
        self._truncated, self._read_to = False, 0
        self._pts_range: tuple[int, int] | None = None
        self._containers = ExitStack()
        self._sound: dict[int, str] | None = None
        self._scan()
        self._open()
        if self.container.format.name == "mpegts" and not self.multiplex and isinstance(feed, FileFeed):
            self.close()
            feed.rewind()
            self._sound = None
            self._scan(deep=True)
            self._open()
        if self.container.format.name == "mpegts" and options.program and not self._filter and len(self.streams) > 1:
            self.close()
            raise InputError(f"its tables list no video, so service {options.program} cannot be told: choose by `pid`")

    def close(self) -> None:
        self._containers.close()

    def packets(self) -> Iterator["Packet[VideoStream]"]:
        """To the end of this part."""
        for packet in chain(iter(lambda: self._held.popleft() if self._held else None, None), self._demuxed):
            if packet.stream_index == self.stream.index:
                self._track(packet)
                yield packet
            elif self._on_audio and self._is_sound(packet):
                self._on_audio(packet)

    def next_part(self) -> bool:
        """Passes over any that cannot be read."""
        while True:
            recoded = bool(self._filter and self._filter.next_part())
            if not recoded and not self._feed.next_part():
                return False
            if not self._on_audio:  # whose packets may still be waiting, and need their container
                self._containers.close()
            try:
                if not recoded:
                    self._scan()
                self._open()
            except InputError as error:
                self._feed.mark(self._feed.position, Marker((f"a part of the input is left out: {error}",)))
            else:
                return True

    def origin(self, packet: "Packet[VideoStream]") -> int | None:
        """Where in the feed a packet began."""
        if packet.pos is None:
            return None
        return self._filter.origin(packet.pos) if self._filter else self._start + packet.pos

    def declared_s(self) -> Fraction | None:
        """The video's length, where it can be told before it is read."""
        if self.multiplex and isinstance(self._feed, FileFeed):
            return self.multiplex.duration_s(self._feed, self.stream.id)
        return self._feed.duration_s or self._header_s()

    def truncation_note(self, rate: Fraction) -> str | None:
        """Once the packets have run out, a note if the input was cut short."""
        size, name = self._feed.size, self.container.format.name
        # These two state no length: FFmpeg works one out from the timestamps that are there.
        declared_s = None if name in ("mpegts", "mpeg") or self._feed.duration_s else self._header_s()
        if declared_s and self._pts_range and self.stream.time_base:
            lost = round((declared_s - (self._pts_range[1] - self._pts_range[0]) * self.stream.time_base) * rate)
            if lost > 1:
                return f"the file ends early: about {lost} of its {round(declared_s * rate)} frames are lost"
        odd_bytes = {
            "mpegts": size and all(size % each for each in STRIDES),
            "yuv4mpegpipe": size and size > self._read_to,
        }
        if self._truncated or odd_bytes.get(name):
            doubt = ", unless --raw gives the wrong size or pixel format" if self._raw else ""
            return f"the input ends in the middle of a picture or a packet: whatever followed is lost{doubt}"
        return None

    def _header_s(self) -> Fraction | None:
        stream, tick_s = self.stream, self.stream.time_base or Fraction(0)
        if self.container.format.name == "avi":  # FFmpeg scales its duration to the bytes that are there
            return stream.frames * tick_s
        if stream.duration:
            return stream.duration * tick_s
        if match := re.fullmatch(r"(\d+):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", "")):  # Matroska
            return 3600 * int(match[1]) + 60 * int(match[2]) + Fraction(match[3]) - (stream.start_time or 0) * tick_s
        return None

    def _scan(self, *, deep: bool = False) -> None:
        if self._feed.size == 0:
            raise InputError("the file is empty")
        self._start, options = self._feed.position, self._options
        self._filter: ServiceFilter | None = None
        self.multiplex = multiplex = None if self._raw else Multiplex.scan(self._feed, options, deep=deep)
        if not multiplex or not (chosen := multiplex.choose(options)):
            if options.program_required and not (multiplex and options.program in multiplex.tables.programs):
                raise InputError(f"it lists no services, so it has no service {options.program}")
            return
        self._filter = ServiceFilter(self._feed, multiplex, chosen, options, sound=bool(self._on_audio))
        number, listed = chosen[0].number, multiplex.tables.programs
        if options.program not in (None, number):
            self.notes.append(f"it has no service {options.program}: its only one, service {number}, is read")
        elif options.program is None and options.pid is None and len(listed) > 1:
            numbers = ", ".join(map(str, listed))
            self.notes.append(f"of its services {numbers}, service {number} is read: `program` chooses another")

    def _open(self) -> None:
        container = self._containers.enter_context(self._open_container())
        try:
            self._demuxed = self._demux(container)
            self._held: deque[Packet[Any]] = deque()
            streams = [stream for stream in container.streams.video if not stream.disposition & _STILLS]
            pid = self._filter.pid if self._filter else self._options.pid
            streams = self._moving(streams) if len(streams) > 1 and pid is None else streams
            self.stream = _choose_stream(streams, pid)
        except InputError:
            container.close()
            raise
        self.container, self.streams, self._pts_range = container, streams, None
        if self._sound is None:
            self._sound = {s.index: s.codec_context.name for s in container.streams.audio if s.codec_context}

    def _open_container(self) -> InputContainer:
        raw = self._raw
        try:
            container: InputContainer = av.open(
                cast(Any, self._filter or self._feed),
                "r",
                format=raw.demuxer if raw else "mpegts" if self._filter else self._feed.format,
                options=MAX_PIXELS | _NO_PROTOCOLS,
                container_options=self._container_options(),
                buffer_size=_READ_BYTES,
                metadata_errors="replace",
            )
        except (av.FFmpegError, OSError) as error:
            raise InputError(
                f"it cannot be read as video ({error.strerror}): it is of another kind, refers to other files, "
                "or has lost its header or its index"
            ) from None
        return container

    def _container_options(self) -> dict[str, str] | None:
        return self._raw.options if self._raw else None

    def _demux(self, container: InputContainer) -> Iterator["Packet[Any]"]:
        failures = 0
        streams = [*container.streams.video, *(container.streams.audio if self._on_audio else ())]
        while failures < _MAX_READ_ERRORS:
            try:
                for packet in container.demux(streams):
                    if packet.size:
                        failures = 0
                        yield packet
                return
            except IndexError:  # at the end, PyAV may look up a stream that appeared after it had listed them
                return
            except av.FFmpegError:
                failures += 1
                self.damaged = self._truncated = True

    def _moving(self, streams: list[VideoStream]) -> list[VideoStream]:
        """Without the cover pictures that a container holds as tracks."""
        counts = Counter({stream.index: 0 for stream in streams})
        least = 1
        for packet in self._demuxed:
            self._held.append(packet)
            counts[packet.stream_index] += packet.stream_index in counts
            if counts.total() > _STILL_PACKETS or counts[streams[0].index] > 1:
                break
        else:
            least = 0
        moving = [stream for stream in streams if not least <= counts[stream.index] <= 1]
        if not moving or moving[0] is streams[0]:
            return streams
        self.notes.append("its first video track is a still picture, and is passed over")
        return moving

    def _is_sound(self, packet: "Packet[Any]") -> bool:
        """Of a track that the first part had too."""
        context = packet.stream.codec_context
        return bool(context and self._sound and self._sound.get(packet.stream_index) == context.name)

    def _track(self, packet: "Packet[VideoStream]") -> None:
        self._truncated, self._read_to = packet.is_corrupt, (packet.pos or 0) + packet.size
        self.damaged |= packet.is_corrupt
        if (time := packet.dts if packet.pts is None else packet.pts) is not None:
            start, end = self._pts_range or (time, time)
            self._pts_range = min(start, time), max(end, time + (packet.duration or 0))


class ImageDemuxer(Demuxer):
    """Each file of an image sequence is one packet."""

    _feed: ImageFeed

    def packets(self) -> Iterator["Packet[VideoStream]"]:
        first = expected = min(self._feed.files)
        for number, file in self._feed.files.items():
            if not (data := file.read_bytes()):
                continue
            if number > expected:
                absent = f"image {expected} is" if number == expected + 1 else f"images {expected} to {number - 1} are"
                self._feed.mark(0, Marker((f"{absent} missing from the sequence",)))
            packet = cast("Packet[VideoStream]", Packet(data))
            packet.pts = packet.dts = number - first
            packet.is_keyframe, expected = True, number + 1
            yield packet

    def origin(self, packet: "Packet[VideoStream]") -> int:
        return 0

    def _open(self) -> None:
        super()._open()
        if not self.container.format.name.endswith("_pipe"):
            kind = self.container.format.long_name
            self.close()
            raise InputError(f"its first file is {kind}, not an image: join the files, or list them in a playlist")

    def _container_options(self) -> dict[str, str]:
        return {"framerate": str(self._feed.rate)}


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
