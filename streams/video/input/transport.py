"""Finds the packets of an MPEG transport stream, lists its services, and chooses one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from vqstream.schemas.errors import InputError

from .feeds import Feed, FileFeed
from .options import InputOptions
from .psi import PACKET_BYTES, ElementaryStream, ProgramMap, ServiceTables, payload

STRIDES = (188, 192, 204)
"""A packet alone, with a Blu-ray timestamp, and with Reed-Solomon parity."""
READ_BYTES = 1 << 16
_HEAD_BYTES = 2048
_SCAN_BYTES = 10_000_000
_SCAN_PATS = 25
"""A table or a stream that has not come while the PAT came this often is taken as absent."""
_TAIL_BYTES = 1_000_000
_CLOCK_HZ, _CLOCK_MOD = 90_000, 1 << 33


def _sync(stride: int, packets: int) -> re.Pattern[bytes]:
    return re.compile(b"G(?:.{%d}G){%d}" % (stride - 1, packets - 1), re.DOTALL)


def packet_stride(head: bytes, within: int = _HEAD_BYTES) -> int | None:
    """None unless these bytes look like the start of a transport stream."""
    packets = max(2, min(5, len(head) // max(STRIDES)))
    return next((stride for stride in STRIDES if _sync(stride, packets).search(head[:within])), None)


class PacketReader:
    """Gives runs of whole packets, and finds the sync byte again where it is lost."""

    def __init__(self, feed: Feed, stride: int) -> None:
        self._feed, self.stride, self._sync = feed, stride, _sync(stride, 3)
        self._rest, self._locked = b"", False

    def read(self) -> tuple[int, bytes]:
        """A run's position in the feed, and its bytes. It is empty at the end."""
        stride, data = self.stride, self._rest
        while True:
            if not self._locked:
                found = self._sync.search(data)
                data, self._locked = data[found.start() if found else -2 * stride :], bool(found)
            if self._locked and len(data) >= stride:
                syncs = data[: len(data) - stride + 1 : stride]
                size = stride * (len(syncs) - len(syncs.lstrip(b"G")))
                self._locked = size == stride * len(syncs)
                if size:
                    self._rest = data[size:]
                    return self._feed.position - len(data), data[:size]
            elif more := self._feed.read(READ_BYTES):
                data += more
            else:  # the last of Blu-ray's packets has no timestamp after it
                self._rest, whole = b"", self._locked and len(data) >= PACKET_BYTES and data[0] == ord("G")
                return self._feed.position - len(data), data.ljust(stride) if whole else b""

    def unread(self, run: bytes) -> None:
        self._rest = run + self._rest

    def packets(self) -> Iterator[tuple[int, bytes]]:
        """Each with its PID."""
        while run := self.read()[1]:
            for at in range(0, len(run), self.stride):
                yield (run[at + 1] & 0x1F) << 8 | run[at + 2], run[at : at + PACKET_BYTES]


class _Recorder(Feed):
    """Reads up to a limit from a feed, and puts it all back when it is closed."""

    def __init__(self, feed: Feed, limit: int) -> None:
        super().__init__()
        self._feed, self._limit, self._data = feed, limit, bytearray()

    def _read(self, size: int) -> bytes:
        data = self._feed.read(min(size, 8192)) if len(self._data) < self._limit else b""
        self._data += data
        return data

    def close(self) -> None:
        self._feed.unread(bytes(self._data))


@dataclass(frozen=True)
class Service:
    """As `probe` lists it."""

    program: int
    name: str | None
    video_pid: int | None
    codec: str | None

    def __str__(self) -> str:
        video = f"{self.codec} on PID {self.video_pid}" if self.codec else "no video"
        return f"{self.program}: {', '.join(filter(None, (self.name, video)))}"


@dataclass
class Multiplex:
    """What the start of a transport stream holds."""

    stride: int
    tables: ServiceTables = field(default_factory=ServiceTables)
    maps: dict[int, ProgramMap] = field(default_factory=dict)
    """The first version of each."""
    starts: dict[int, bytes] = field(default_factory=dict)
    """For each PID, the first packet that starts a PES packet."""

    @classmethod
    def scan(cls, feed: Feed, options: InputOptions, *, deep: bool = False) -> "Multiplex | None":
        """Takes nothing from the feed. None where it is no transport stream. `deep` looks past a broken start."""
        within = _SCAN_BYTES if deep else _HEAD_BYTES
        stride = packet_stride(feed.peek(within), within) or (PACKET_BYTES if feed.format == "mpegts" else None)
        if stride is None:
            return None
        multiplex, recorder = cls(stride), _Recorder(feed, _SCAN_BYTES)
        try:
            for pid, packet in PacketReader(recorder, stride).packets():
                if multiplex._add(pid, packet) and multiplex._is_settled(options):
                    break
        finally:
            recorder.close()
        return multiplex

    @property
    def services(self) -> list[Service]:
        listed = []
        for number in self.tables.programs:
            video = next(iter(self.maps[number].videos), None) if number in self.maps else None
            name = self.tables.names.get(number)
            listed.append(Service(number, name, video.pid if video else None, video.video_codec if video else None))
        return listed

    def choose(self, options: InputOptions) -> tuple[ProgramMap, ElementaryStream] | None:
        """A service and its video. None where the tables list no video, though FFmpeg may find some."""
        programs, wanted = self.tables.programs, self.wanted(options)
        videos = self._videos(options)
        if not videos and wanted is not None and (wanted not in programs or len(programs) > 1):
            cause = f"service {wanted} has no video" if wanted in programs else f"it has no service {wanted}"
            if programs and (options.pid is None or wanted not in programs):
                offered = [each.program for each in self.services if each.video_pid] or programs
                raise InputError(f"{cause}: choose from {', '.join(map(str, offered))}")
        if not videos and options.pid is not None and (pids := self._videos(InputOptions(wanted, True))):
            raise InputError(
                f"it has no video on PID {options.pid}: choose from {', '.join(str(v.pid) for _, v in pids)}"
            )
        if not videos:
            return None
        sent = [each for each in videos if each[1].pid in self.starts]
        service, video = next((each for each in sent if self._is_clear(each[1])), (sent or videos)[0])
        if sent and not self._is_clear(video):
            raise InputError(f"service {service.number} is scrambled: take it from after a descrambler")
        return service, video

    def wanted(self, options: InputOptions) -> int | None:
        """The service that must be read. None where any will do."""
        return options.program if options.program_required or len(self.tables.programs) > 1 else None

    def duration_s(self, feed: FileFeed, pid: int) -> Fraction | None:
        """From a PID's first timestamp to its last."""
        tail = feed.read_at(max(0, (feed.size or 0) - _TAIL_BYTES), _TAIL_BYTES)
        starts = re.findall(b"G%s.{185}" % re.escape((0x4000 | pid).to_bytes(2)), tail, re.DOTALL)
        first, last = decoding_time(self.starts.get(pid)), decoding_time(starts[-1] if starts else None)
        if first is None or last is None or (span := (last - first) % _CLOCK_MOD) > _CLOCK_MOD // 2:
            return None
        return Fraction(span, _CLOCK_HZ)

    def _add(self, pid: int, packet: bytes) -> bool:
        """Returns whether the packet may have told something new."""
        if pid in self.tables.pids:
            self.tables.add(pid, packet)
            self.maps = self.tables.maps | self.maps
            return True
        return bool(packet[1] & 0x40) and self.starts.setdefault(pid, packet) is packet

    def _is_settled(self, options: InputOptions) -> bool:
        programs, videos = self.tables.programs, self._videos(options)
        complete = bool(programs) and programs.keys() <= self.maps.keys()
        if options.all_services and not (complete and programs.keys() <= self.tables.names.keys()):
            return self.tables.pat_count > 4 * _SCAN_PATS
        if complete and (not videos or self._is_clear(videos[0][1])):
            return True
        return self.tables.pat_count > _SCAN_PATS and (bool(videos) or self.wanted(options) not in (None, *programs))

    def _videos(self, options: InputOptions) -> list[tuple[ProgramMap, ElementaryStream]]:
        wanted = self.wanted(options)
        maps = (
            self.maps[number] for number in self.tables.programs if number in self.maps and wanted in (None, number)
        )
        return [(each, video) for each in maps for video in each.videos if options.pid in (None, video.pid)]

    def _is_clear(self, video: ElementaryStream) -> bool:
        """Whether it is sent, and not scrambled."""
        return video.pid in self.starts and not self.starts[video.pid][3] & 0xC0


def decoding_time(packet: bytes | None) -> int | None:
    """Of the PES packet that starts in this one: its DTS, or else its PTS (H.222.0 2.4.3.6)."""
    pes = payload(packet) if packet else b""
    if len(pes) < 19 or not pes.startswith(b"\0\0\1") or not pes[7] & 0x80:
        return None
    time = pes[14:19] if pes[7] & 0x40 else pes[9:14]
    return (time[0] >> 1 & 7) << 30 | int.from_bytes(time[1:3]) >> 1 << 15 | int.from_bytes(time[3:]) >> 1
