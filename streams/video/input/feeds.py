"""Files and pipes as byte streams. They are opened here, so FFmpeg never mistakes a name for a protocol or pattern."""

import errno
import fcntl
import os
import select
import stat
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from threading import Event

from vqstream.schemas.errors import InputError

STDIN = "-"
POLL_S = 0.1
"""How often a blocked read checks whether it has been interrupted."""
_PIPE_BYTES = 1 << 20
_MAX_ARRIVALS = 50_000


def now_us() -> int:
    return time.time_ns() // 1000


class Feed(ABC):
    """As much of a file object as PyAV needs."""

    size: int | None = None
    """Known for a regular file only."""
    format: str | None = None
    """FFmpeg's name for the demuxer, where the feed can hold only one."""
    overran = False
    """Whether bytes were lost because this process did not read them in time."""

    def __init__(self) -> None:
        self.interrupted = Event()
        """Ends a blocked read as if the input had run out."""
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=_MAX_ARRIVALS)
        self._position = 0

    @abstractmethod
    def read(self, size: int) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...

    def resume(self) -> bool:
        """After the bytes have run out, wait for more. Returns False where none can come."""
        return False

    def on_picture(self) -> None:  # noqa: B027
        """Called for each picture that is decoded."""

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

    def read(self, size: int) -> bytes:
        data = os.pread(self._descriptor, size, self._position) if self._position < (self.size or 0) else b""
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

    def read(self, size: int) -> bytes:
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
