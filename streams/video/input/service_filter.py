"""Passes one service of a transport stream to FFmpeg, with its video on a fixed PID wherever the multiplex moves it.

FFmpeg makes a stream of each PID that appears, which PyAV cannot give out, and takes any break in the continuity
counter for damage.
"""

import re
from collections import deque

from .feeds import Feed, Marker
from .options import InputOptions
from .psi import PACKET_BYTES, PAT_PID, ElementaryStream, ProgramMap, ServiceTables, payload
from .transport import Multiplex, PacketReader, decoding_time

_NO_PID = -1
_MAX_ORIGINS = 50_000
_SEQUENCE_HEADERS = {
    "mpeg2video": re.compile(rb"\x00\x00\x01\xb3"),
    "h264": re.compile(rb"\x00\x00\x01[\x27\x47\x67]"),
    "hevc": re.compile(rb"\x00\x00\x01[\x40\x42]\x01"),
}


class ServiceFilter:
    """A file object. Its bytes end where the video changes its coding, and go on after `next_part`."""

    def __init__(
        self,
        feed: Feed,
        multiplex: Multiplex,
        chosen: tuple[ProgramMap, ElementaryStream],
        options: InputOptions,
        *,
        sound: bool,
    ) -> None:
        self._feed, self._reader, self._sound = feed, PacketReader(feed, multiplex.stride), sound
        self._service, self._video = chosen
        self._any_service = not options.program_required and len(multiplex.tables.programs) == 1
        self.tables = ServiceTables()
        self._begin()

    def _begin(self) -> None:
        others = self._service.streams if self._sound else self._service.videos
        self._announced = {(each.pid, each.stream_type) for each in others if each.pid != self._video.pid}
        self._others = {pid for pid, _ in self._announced}
        self.pid = self._source = self._video.pid
        """On which the video leaves, and on which it arrives."""
        self._moving_to = _NO_PID
        packet = b"G%s[\x10-\x1f\x30-\x3f].{184}" % re.escape(self.pid.to_bytes(2))
        self._continuation = re.compile(
            b"(?:%s)+" % packet if self._reader.stride == PACKET_BYTES else packet, re.DOTALL
        )
        self._output = self._service.packets([each for each in others if each.pid in (self.pid, *self._others)])
        self._written = len(self._output)
        self._origins: deque[tuple[int, int]] = deque(maxlen=_MAX_ORIGINS)
        self._last = b""
        self._starts: deque[bytes] = deque(maxlen=3)
        """The first packets of the latest PES packets."""
        self._counter_shift = 0
        self._after_pat = self._recoded = False

    def read(self, size: int) -> bytes:
        while not self._output and not self._recoded:
            position, run = self._reader.read()
            if not run:
                break
            self._output = self._filter(position, run)
            self._written += len(self._output)
        data, self._output = self._output[:size], self._output[size:]
        return data

    def next_part(self) -> bool:
        if recoded := self._recoded:
            self._begin()
        return recoded

    def origin(self, position: int) -> int:
        """Where in the feed the PES packet at `position` began. Positions must not decrease."""
        while len(self._origins) > 1 and self._origins[1][0] <= position:
            self._origins.popleft()
        return self._origins[0][1] if self._origins else 0

    def _filter(self, position: int, run: bytes) -> bytes:
        stride, table_pids, kept, at = self._reader.stride, self.tables.pids, bytearray(), 0
        while at < len(run):
            pid, start, at = (run[at + 1] & 0x1F) << 8 | run[at + 2], at, at + stride
            if pid in table_pids:
                self._after_pat |= pid == PAT_PID
                if self.tables.add(pid, run[start : start + PACKET_BYTES]):
                    self._follow_tables(position + start)
                if self._recoded:
                    self._reader.unread(run[at:])
                    break
            elif pid == self._source or (pid == self._moving_to and run[start + 1] & 0x40):
                # The usual case: packets in a row that continue a PES packet, and need no change.
                if pid == self.pid and not self._counter_shift and (row := self._continuation.match(run, start)):
                    kept += row[0]
                    at = row.end() + stride - PACKET_BYTES
                    self._last, self._after_pat = row[0][-PACKET_BYTES:], False
                else:
                    kept += self._video_packet(pid, run[start : start + PACKET_BYTES], position + start, len(kept))
            elif pid in self._others:
                kept += run[start : start + PACKET_BYTES]
        return bytes(kept)

    def _video_packet(self, pid: int, packet: bytes, position: int, offset: int) -> bytes:
        if packet[1] & 0x40:  # payload_unit_start_indicator
            self._origins.append((self._written + offset, position))
            self._start_pes(pid, packet, position)
        if packet[3] & 0x10:
            self._last, self._after_pat = packet, False
        flags = packet[3] & 0xF0 | (packet[3] + self._counter_shift) & 15
        return bytes([packet[0], packet[1] & 0xE0 | self.pid >> 8, self.pid & 0xFF, flags]) + packet[4:]

    def _start_pes(self, pid: int, packet: bytes, position: int) -> None:
        """Renumber the packets from here on, where the continuity counter breaks though nothing is lost."""
        skipped = (packet[3] - self._last[3] - 1) & 15 if self._last else 0
        self._starts.append(packet)
        moved = pid == self._moving_to
        if moved or (skipped and self._is_splice(packet)):
            self._counter_shift = (self._counter_shift - skipped) & 15
        if moved:
            self._note(position, f"the video of service {self._service.number} moves to PID {pid}, and is followed")
            self._source, self._moving_to = pid, _NO_PID

    def _is_splice(self, packet: bytes) -> bool:
        """Whether a new multiplexer starts here, or the last PES packet is whole and no picture needs a lost one."""
        if self._after_pat and not packet[3] & 15:
            return True
        header = _SEQUENCE_HEADERS.get(self._video.video_codec or "")
        flagged = packet[3] & 0x20 and packet[4] and packet[5] & 0x40  # random_access_indicator
        times = [time for time in map(decoding_time, self._starts) if time is not None]
        in_step = len(times) == 3 and 0 < times[2] - times[1] < 1.25 * (times[1] - times[0])
        return _is_stuffed(self._last) and bool(flagged or in_step or (header and header.search(payload(packet))))

    def _follow_tables(self, position: int) -> None:
        programs, number = self.tables.programs, self._service.number
        if programs and number not in programs:
            if not (self._any_service and len(programs) == 1):
                self._lose_video(position, f"service {number} leaves the multiplex")
                return
            (number,) = programs
        if (service := self.tables.maps.get(number)) is None:
            return
        self._others = {each.pid for each in service.streams if (each.pid, each.stream_type) in self._announced}
        if not service.videos:
            self._lose_video(position, f"service {number} stops listing its video")
            return
        video = next((each for each in service.videos if each.pid == self._video.pid), service.videos[0])
        if number != self._service.number:
            self._note(position, f"service {self._service.number} is replaced by service {number}, which is read")
        if video.stream_type != self._video.stream_type:
            self._note(position, f"the video changes from {self._video.video_codec} to {video.video_codec}")
            self._recoded = True
        elif video.pid == self._source:
            self._moving_to = _NO_PID
        else:  # the old PID is read until the new one starts, unless it has another use
            self._moving_to = video.pid
            self._others.discard(video.pid)
            if any(stream.pid == self._source for stream in service.streams):
                self._source = _NO_PID
        self._service, self._video = service, video

    def _lose_video(self, position: int, note: str) -> None:
        if self._source != _NO_PID:
            self._note(position, note)
        self._source = self._moving_to = _NO_PID

    def _note(self, position: int, note: str) -> None:
        self._feed.mark(position, Marker((note,)))


def _is_stuffed(packet: bytes) -> bool:
    """As the last packet of a PES packet nearly always is (H.222.0 2.4.3.5)."""
    if not packet[3] & 0x20:
        return False
    pcr_bytes = 6 if packet[5] & 0x10 else 0
    return packet[4] == 0 or packet[5] == 0 or packet[4] > 1 + pcr_bytes
