"""Receives MPEG-TS over UDP or RTP, unicast or multicast."""

import socket
import sys
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fractions import Fraction
from ipaddress import IPv4Address, ip_address
from threading import Condition, Thread
from urllib.parse import parse_qsl, urlsplit

from vqstream.schemas.errors import InputError
from vqstream.schemas.section import unknown

from .feeds import POLL_S, Feed, now_us
from .rtp import ReorderBuffer, is_rtp

SCHEMES = ("udp://", "rtp://")
SILENCE_S = 1.0
"""After this the feed has stopped. What comes later is opened afresh, since it may be another encoder's."""
NO_PICTURE_S = 15.0
"""Bytes that give no picture for this long are opened afresh too: they may be of another multiplex."""
MAX_BACKLOG_BYTES = 32_000_000
_SOCKET_BYTES = 8_000_000
_MAX_DATAGRAM_BYTES = 65_535
_SO_RXQ_OVFL = 40  # socket(7): with a datagram, how many the kernel has dropped for want of room. Linux only.
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29  # from Linux's in.h and in6.h


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    interface: str = "0.0.0.0"
    """The local address on which to join a multicast group."""
    query: tuple[tuple[str, str], ...] = ()
    """The options that choose the video."""

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parts = urlsplit(url)
            host, port, query = parts.hostname, parts.port, dict(parse_qsl(parts.query, keep_blank_values=True))
            interface = str(IPv4Address(query.pop("interface", cls.interface)))
        except ValueError as error:
            raise InputError(f"the address cannot be read: {error}") from None
        if not host or not port or parts.username:
            raise InputError("give the address and port to listen on, as in udp://239.1.1.1:5000")
        for key in query.keys() - {"pid", "program"}:
            raise unknown("option", key, ("interface", "pid", "program"))
        return cls(host, port, interface, tuple(query.items()))


class UdpFeed(Feed):
    """A thread empties the socket as datagrams come, so that a slow picture loses none."""

    format = "mpegts"

    def __init__(self, address: Address) -> None:
        super().__init__()
        self._socket = _open_socket(address)
        self._ready = Condition()
        self._backlog: deque[tuple[bytes, int] | None] = deque()
        """Payloads with their times. None marks a place where this process lost some."""
        self._backlog_bytes = 0
        self._ended = True
        self._last_picture_at = 0.0
        self._thread = Thread(target=self._receive, name="vqstream-receiver", daemon=True)
        self._thread.start()

    def _read(self, size: int) -> bytes:
        with self._ready:
            no_picture = time.monotonic() - self._last_picture_at > NO_PICTURE_S
            self._ended = self._ended or no_picture or not self._wait(SILENCE_S)
            if self._ended:
                return b""
            if (item := self._backlog.popleft()) is None:
                self._ended = self.overran = True
                return b""
            data, arrived_us = item
            if len(data) > size:
                self._backlog.appendleft((data[size:], arrived_us))
            self._backlog_bytes -= min(size, len(data))
            return self._record_arrival(data[:size], arrived_us)

    def resume(self) -> bool:
        with self._ready:
            self._ended = not self._wait(float("inf"))
        self.overran, self._position, self._unread = False, 0, memoryview(b"")
        self._arrivals.clear()
        self._markers.clear()
        self._last_picture_at = time.monotonic()
        return not self._ended

    def on_picture(self, period_s: Fraction) -> None:
        self._last_picture_at = time.monotonic()

    def close(self) -> None:
        self.interrupted.set()
        self._thread.join()
        self._socket.close()

    def _wait(self, limit_s: float) -> bool:
        """Wait for data. It counts polls and not time, so that a pause of this process is not taken for silence."""
        while not self._backlog and limit_s > 0 and not self.interrupted.is_set():
            self._ready.wait(POLL_S)
            limit_s -= POLL_S
        return bool(self._backlog) and not self.interrupted.is_set()

    def _receive(self) -> None:
        rtp, lost = ReorderBuffer(), b""
        while not self.interrupted.is_set():
            try:
                datagram, ancillary, *_ = self._socket.recvmsg(_MAX_DATAGRAM_BYTES, socket.CMSG_SPACE(4))
            except TimeoutError:
                self._enqueue(rtp.flush(), overran=False)
                continue
            lost_before, lost = lost, ancillary[0][2] if ancillary else lost
            self._enqueue(rtp.add(datagram) if is_rtp(datagram) else datagram, overran=lost != lost_before)

    def _enqueue(self, data: bytes, *, overran: bool) -> None:
        with self._ready:
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                self._backlog.clear()
                self._backlog_bytes, overran = 0, True
            if overran:
                self._backlog.append(None)
            if data:
                self._backlog.append((data, now_us()))
                self._backlog_bytes += len(data)
            self._ready.notify()


def _open_socket(address: Address) -> socket.socket:
    try:
        family, kind, _, _, local = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0]
        with ExitStack() as on_failure:
            udp = on_failure.enter_context(socket.socket(family, kind))
            if (group := ip_address(local[0])).is_multicast:
                if group.version != 4:
                    raise InputError("IPv6 multicast is not read: pipe it in through ffmpeg")
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # others here may want the group too
                membership = group.packed + IPv4Address(address.interface).packed
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BYTES)
            if sys.platform == "linux":
                udp.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
                _disable_multicast_all(udp)
            udp.settimeout(POLL_S)
            udp.bind(local)
            on_failure.pop_all()
            return udp
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen there: {getattr(error, 'strerror', error)}") from None


def _disable_multicast_all(udp: socket.socket) -> None:
    """By default Linux delivers whatever any socket on the machine has joined, on any interface. See ip(7)."""
    udp.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    if udp.family == socket.AF_INET6:
        with suppress(OSError):  # Linux has it since 4.20
            udp.setsockopt(socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
