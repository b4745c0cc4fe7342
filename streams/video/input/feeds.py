"""Files and pipes as byte streams. They are opened here, so FFmpeg never mistakes a name for a protocol or pattern."""

import errno
import fcntl
import os
import select
import stat
import time
from abc import ABC, abstractmethod
from bisect import insort
from collections import deque
from contextlib import suppress
from fractions import Fraction
from operator import itemgetter
from threading import Event
from typing import NamedTuple

from vqstream.schemas.errors import InputError

STDIN = "-"
POLL_S = 0.1
"""How often a blocked read checks whether it has been interrupted."""
_PIPE_BYTES = 1 << 20
_MAX_ARRIVALS = 50_000


def now_us() -> int:
    return time.time_ns() // 1000


class Marker(NamedTuple):
    """What is known of the first picture after some place in a feed."""

    notes: tuple[str, ...] = ()
    utc_us: int | None = None
    gap_s: Fraction = Fraction(0)
    """How much is missing before it."""
    discontinuity: bool = False
    """Whether its timestamp is unrelated to the earlier ones."""


class Feed(ABC):
    """As much of a file object as PyAV needs."""

    size: int | None = None
    """Known for a regular file only."""
    format: str | None = None
    """FFmpeg's name for the demuxer, where the feed can hold only one."""
    duration_s: Fraction | None = None
    """Where something other than the container states it."""
    overran = False
    """Whether bytes were lost because this process did not read them in time."""

    def __init__(self) -> None:
        self.interrupted = Event()
        """Ends a blocked read as if the input had run out."""
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=_MAX_ARRIVALS)
        self.notes: list[str] = []
        """Those that hold for every picture."""
        self._markers: list[tuple[int, Marker]] = []
        self._position = 0
        self._unread = memoryview(b"")

    @property
    def position(self) -> int:
        """Of the byte that `read` gives next."""
        return self._position - len(self._unread)

    def read(self, size: int) -> bytes:
        if not self._unread:
            return self._read(size)
        data, self._unread = self._unread[:size], self._unread[size:]
        return bytes(data)

    def unread(self, data: bytes) -> None:
        """Put back the last bytes that were read."""
        self._unread = memoryview(data + self._unread)

    def peek(self, size: int) -> bytes:
        """The next bytes, which are fewer than `size` only at the end."""
        head = bytearray()
        while len(head) < size and (data := self.read(size - len(head))):
            head += data
        self.unread(bytes(head))
        return bytes(head)

    @abstractmethod
    def _read(self, size: int) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...

    def resume(self) -> bool:
        """After the bytes have run out, wait for more. Returns False where none can come."""
        return False

    def next_part(self) -> bool:
        """After the bytes have run out, go on to any that continue the same video in another container."""
        return False

    def on_picture(self, period_s: Fraction) -> None:  # noqa: B027
        """Called for each picture that is decoded."""

    def mark(self, position: int, marker: Marker) -> None:
        insort(self._markers, (position, marker), key=itemgetter(0))

    def take_markers(self, position: float) -> list[Marker]:
        """Those up to `position` that have not been taken."""
        taken = []
        while self._markers and self._markers[0][0] <= position:
            taken.append(self._markers.pop(0)[1])
        return taken

    def arrival_us(self, position: int | None) -> int:
        """When the byte at `position` arrived; for None, the latest byte. Positions must not decrease."""
        while len(self._arrivals) > 1 and (position is None or self._arrivals[0][0] <= position):
            self._arrivals.popleft()
        return self._arrivals[0][1] if self._arrivals else now_us()

    def _record_arrival(self, data: bytes, arrived_us: int) -> bytes:
        self._position += len(data)
        self._arrivals.append((self._position, arrived_us))
        return data


class FileFeed(Feed):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self.size = os.fstat(descriptor).st_size

    def unread(self, data: bytes) -> None:
        self._position -= len(data)

    def rewind(self) -> None:
        self._position = 0
        self._markers.clear()

    def read_at(self, position: int, size: int) -> bytes:
        return os.pread(self._descriptor, size, position) if position < (self.size or 0) else b""

    def _read(self, size: int) -> bytes:
        data = self.read_at(self._position, size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int) -> int:
        position = offset + (0, self._position, self.size or 0)[whence]
        if position < 0:
            return -errno.EINVAL  # goes straight to FFmpeg, which may try another way
        self._position = position
        return position

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        os.close(self._descriptor)


class PipeFeed(Feed):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self.started_us = 0
        """When the first bytes came."""
        self.waited_us = 0
        """Time spent since then in waiting for the writer."""
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)
        with suppress(AttributeError, OSError):  # Linux only. Uncompressed video wants fewer, larger reads.
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def _read(self, size: int) -> bytes:
        while not self.interrupted.is_set():
            asked_us = now_us()
            ready = self._poll.poll(1000 * POLL_S)
            self.waited_us += now_us() - asked_us if self.started_us else 0
            if ready:
                self.started_us = self.started_us or now_us()
                return self._record_arrival(os.read(self._descriptor, size), now_us())
        return b""

    def close(self) -> None:
        os.close(self._descriptor)


def open_local(name: str) -> FileFeed | PipeFeed:
    try:
        # Without O_NONBLOCK, opening a named pipe would wait for its writer, and could not be interrupted.
        descriptor = os.dup(0) if name == STDIN else os.open(name, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise InputError(error.strerror) from None
    except ValueError:
        raise InputError("no file can have this name") from None
    mode = os.fstat(descriptor).st_mode
    if stat.S_ISDIR(mode) or os.isatty(descriptor):
        os.close(descriptor)
        raise InputError(f"this is a {'folder' if stat.S_ISDIR(mode) else 'terminal'}: name a file, or pipe video in")
    return FileFeed(descriptor) if stat.S_ISREG(mode) else PipeFeed(descriptor)
