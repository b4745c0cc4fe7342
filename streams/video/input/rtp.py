"""Unpacks and reorders RTP packets that carry MPEG-TS (RFC 3550 section 5.1, RFC 2250 section 2)."""

_HEADER_BYTES = 12
_SEQUENCE_MOD = 1 << 16
_MAX_HELD = 32
"""How many later packets may overtake one before it is taken for lost."""
_MAX_MISORDER = 100
"""Further back than this, a number means that the sender has started again (RFC 3550 appendix A.1)."""


def is_rtp(datagram: bytes) -> bool:
    """Version 2. A bare transport stream starts with 0x47, which would be version 1."""
    return len(datagram) >= _HEADER_BYTES and datagram[0] >> 6 == 2


def payload(packet: bytes) -> bytes:
    padded, extended, contributors = packet[0] & 0x20, packet[0] & 0x10, packet[0] & 0x0F
    start = _HEADER_BYTES + 4 * contributors
    if extended:
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    return packet[start : max(0, len(packet) - packet[-1]) if padded else None]


class ReorderBuffer:
    """Payloads in the order in which they were sent, once each."""

    def __init__(self) -> None:
        self._ssrc = b""
        self._next = 0
        self._held: dict[int, bytes] = {}

    def add(self, packet: bytes) -> bytes:
        number, ssrc = int.from_bytes(packet[2:4]), packet[8:12]
        ahead = (number - self._next + _SEQUENCE_MOD // 2) % _SEQUENCE_MOD - _SEQUENCE_MOD // 2
        ready = b""
        if ssrc != self._ssrc or ahead < -_MAX_MISORDER:
            ready = self.flush()
            self._ssrc, self._next, ahead = ssrc, number, 0
        if ahead >= 0:
            self._held[self._next + ahead] = payload(packet)
        if len(self._held) > _MAX_HELD:
            self._next = min(self._held)
        while self._next in self._held:
            ready += self._held.pop(self._next)
            self._next += 1
        return ready

    def flush(self) -> bytes:
        """The payloads that are held behind a lost packet."""
        held, self._held, self._ssrc = self._held, {}, b""
        return b"".join(held[number] for number in sorted(held))
