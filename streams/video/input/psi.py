"""The tables that list a transport stream's services: PAT and PMT (H.222.0 2.4.4), and DVB's SDT (EN 300 468 5.2.3)."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

PACKET_BYTES = 188
PAT_PID, _SDT_PID = 0, 0x11
_PAT, _PMT, _SDT = 0, 2, 0x42
_SERVICE_DESCRIPTOR = 0x48
_VIDEO_TYPES = {
    0x01: "mpeg1video",
    0x02: "mpeg2video",
    0x10: "mpeg4",
    0x1B: "h264",
    0x21: "jpeg2000",
    0x24: "hevc",
    0x33: "vvc",
    0x42: "cavs",
    0xD1: "dirac",
    0xD2: "avs2",
    0xD4: "avs3",
    0xEA: "vc1",
}
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class ElementaryStream(NamedTuple):
    pid: int
    stream_type: int
    entry: bytes
    """As it stands in the PMT, with its descriptors."""

    @property
    def video_codec(self) -> str | None:
        return _VIDEO_TYPES.get(self.stream_type)


@dataclass(frozen=True)
class ProgramMap:
    number: int
    pid: int
    descriptors: bytes
    streams: tuple[ElementaryStream, ...]

    @property
    def videos(self) -> list[ElementaryStream]:
        return [stream for stream in self.streams if stream.video_codec]

    def packets(self, streams: Sequence[ElementaryStream]) -> bytes:
        """A PAT and a PMT for this program alone, with only `streams`."""
        pat = _section(_PAT, 1, self.number.to_bytes(2) + (0xE000 | self.pid).to_bytes(2))
        head = (0xE000 | streams[0].pid).to_bytes(2) + (0xF000 | len(self.descriptors)).to_bytes(2) + self.descriptors
        pmt = _section(_PMT, self.number, head + b"".join(stream.entry for stream in streams))
        return _packets(PAT_PID, pat) + _packets(self.pid, pmt)


class ServiceTables:
    """The latest version of each table."""

    def __init__(self) -> None:
        self.pids = {PAT_PID, _SDT_PID}
        """Those whose packets `add` takes."""
        self.programs: dict[int, int] = {}
        """The PID of each program's map, in the PAT's order."""
        self.maps: dict[int, ProgramMap] = {}
        self.names: dict[int, str] = {}
        self.pat_count = 0
        self._partial: dict[int, bytes] = {}
        self._known: dict[tuple[int, bytes, int], bytes] = {}
        self._pat_sections: dict[int, dict[int, int]] = {}

    def add(self, pid: int, packet: bytes) -> bool:
        """Returns whether a table has changed."""
        data = payload(packet)
        sections = []
        if packet[1] & 0x40 and data:
            start = 1 + data[0]  # pointer_field
            sections += self._assemble(pid, data[1:start]) if pid in self._partial else []
            self._partial[pid], data = b"", data[start:]
        sections += self._assemble(pid, data) if pid in self._partial else []
        return sum(self._read(pid, section) for section in sections) > 0

    def _assemble(self, pid: int, data: bytes) -> list[bytes]:
        data, sections = self._partial.pop(pid) + data, []
        while data and data[0] != 0xFF:
            if len(data) < (size := 3 + _length(data, 1)):
                self._partial[pid] = data
                break
            sections.append(data[:size])
            data = data[size:]
        return sections

    def _read(self, pid: int, section: bytes) -> bool:
        wanted = {PAT_PID: _PAT, _SDT_PID: _SDT}.get(pid, _PMT)
        if len(section) < 12 or section[0] != wanted or not section[5] & 1:  # current_next_indicator
            return False
        self.pat_count += wanted == _PAT
        key = pid, section[3:5] if wanted == _PMT else b"", section[6]
        if self._known.get(key) == section or _crc(section[:-4]) != section[-4:]:
            return False
        number, body = int.from_bytes(section[3:5]), section[8:-4]
        if wanted == _PAT:
            self._read_pat(body, section[6], section[7])
        elif wanted == _SDT:
            self.names |= dict(_service_names(body))
        elif self.programs.get(number) == pid:
            self.maps[number] = _program_map(number, pid, body)
        else:
            return False
        self._known[key] = section
        return True

    def _read_pat(self, body: bytes, section_number: int, last: int) -> None:
        entries = ((int.from_bytes(body[at : at + 2]), _pid(body, at + 2)) for at in range(0, len(body) - 3, 4))
        self._pat_sections[section_number] = {number: pid for number, pid in entries if number}  # 0 is the network's
        self.programs = {n: pid for at in range(last + 1) for n, pid in self._pat_sections.get(at, {}).items()}
        self.maps = {number: each for number, each in self.maps.items() if self.programs.get(number) == each.pid}
        self.pids.intersection_update({PAT_PID, _SDT_PID})
        self.pids.update(self.programs.values())
        self._known.clear()


def payload(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]


def _pid(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0x1FFF


def _length(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 2]) & 0xFFF


def _entries(data: bytes) -> Iterator[bytes]:
    """Of a PMT or an SDT: five bytes that end with the length of the descriptors after them."""
    while len(data) >= 5:
        size = 5 + _length(data, 3)
        yield data[:size]
        data = data[size:]


def _program_map(number: int, pid: int, body: bytes) -> ProgramMap:
    end = 4 + _length(body, 2)
    streams = tuple(ElementaryStream(_pid(entry, 1), entry[0], entry) for entry in _entries(body[end:]))
    return ProgramMap(number, pid, body[4:end], streams)


def _service_names(body: bytes) -> Iterator[tuple[int, str]]:
    for entry in _entries(body[3:]):
        descriptors = entry[5:]
        while len(descriptors) > 2:
            tag, data, descriptors = (
                descriptors[0],
                descriptors[2:][: descriptors[1]],
                descriptors[2 + descriptors[1] :],
            )
            if tag == _SERVICE_DESCRIPTOR and len(data) > 2:  # a type, the provider and the name, each with its length
                yield int.from_bytes(entry[:2]), _text(data[3 + data[1] :])


def _text(data: bytes) -> str:
    """EN 300 468 annex A. Of the default alphabet, only ASCII is read."""
    coding, table = "ascii", data[0] if data else 0x20
    if table == 0x10:
        coding, data = f"iso8859_{int.from_bytes(data[1:3])}", data[3:]
    elif table < 0x20:
        coding, data = {0x11: "utf_16_be", 0x15: "utf_8"}.get(table, f"iso8859_{table + 4}"), data[1:]
    else:
        data = data.translate(None, bytes(range(0x80, 0xA0)))  # control codes
    try:
        text = data.decode(coding, "replace")
    except LookupError:
        text = data.decode("ascii", "replace")
    return "".join(filter(str.isprintable, text))


def _crc(data: bytes) -> bytes:
    """H.222.0 annex A: zlib's polynomial, with the bits in the other order and no inversion at the end."""
    return (zlib.crc32(data.translate(_REVERSED_BITS)) ^ 0xFFFFFFFF).to_bytes(4, "little").translate(_REVERSED_BITS)


def _section(table: int, number: int, body: bytes) -> bytes:
    data = bytes([table]) + (0xB000 | len(body) + 9).to_bytes(2) + number.to_bytes(2) + b"\xc1\0\0" + body
    return data + _crc(data)


def _packets(pid: int, section: bytes) -> bytes:
    data, room, packets = b"\0" + section, PACKET_BYTES - 4, b""
    for counter, at in enumerate(range(0, len(data), room)):
        header = b"G" + (pid if at else 0x4000 | pid).to_bytes(2) + bytes([0x10 | counter % 16])
        packets += header + data[at : at + room].ljust(room, b"\xff")
    return packets
