"""A bounded queue of a live feed's pictures, from the decoder's thread to the tap."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from threading import Condition, Event

from .input.feeds import POLL_S, PipeFeed, now_us
from .picture.planes import size_bytes
from .sequence import SourceFrame

log = logging.getLogger(__name__)

MAX_SECONDS = 5
MAX_BYTES = 250_000_000
IDLE_S = 0.5
_UNPACED_US = 2_000_000
"""A pipe whose pictures run this far ahead of the clock is not in real time: it is a file, being copied."""
_PACED_WAIT = 0.2
"""Nor is one that keeps its reader waiting for less than this share of the time."""


class Backlog:
    def __init__(self, pipe: PipeFeed | None, *, lossless: bool = False) -> None:
        """`pipe` is the feed if that is a pipe, whose writer can be made to wait. A `lossless` feed always can."""
        self._changed = Condition()
        self._frames: deque[SourceFrame] = deque()
        self._pipe, self._lossless = pipe, lossless
        self._closed = False
        self._error: BaseException | None = None

    def fill(self, frames: Iterable[SourceFrame]) -> None:
        """Run on the decoding thread. When the backlog is full, its oldest pictures make capacity."""
        first_us, ahead = None, False
        try:
            for frame in frames:
                first_us = frame.picture.time_us if first_us is None else first_us
                wait = self._lossless
                if self._pipe:
                    elapsed_us = now_us() - self._pipe.started_us
                    ahead |= frame.picture.time_us - first_us > elapsed_us + _UNPACED_US
                    wait = ahead or self._pipe.waited_us < _PACED_WAIT * elapsed_us
                self._add(frame, wait=wait)
        except BaseException as error:
            self._error = error
        finally:
            self.close()

    def drain(self, stop: Event) -> Iterator[SourceFrame | None]:
        """The pictures, and None for each `IDLE_S` without one."""
        idle_s = 0.0
        while not stop.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._frames or self._closed, POLL_S)
                frame, closed = self._frames.popleft() if self._frames else None, self._closed
                self._changed.notify_all()
            if frame is None and closed:
                if self._error:
                    raise self._error
                return
            idle_s += POLL_S
            if frame or idle_s >= IDLE_S:
                idle_s = 0
                yield frame

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _add(self, frame: SourceFrame, *, wait: bool) -> None:
        scaled = frame.native.size != (frame.raster.width, frame.raster.height)
        held_bytes = size_bytes(frame.picture) + (frame.native.size_bytes if scaled else 0)
        capacity = max(2, min(frame.raster.timebase.frames(MAX_SECONDS), MAX_BYTES // held_bytes))
        with self._changed:
            if wait:
                self._changed.wait_for(lambda: len(self._frames) < capacity or self._closed)
            elif len(self._frames) >= capacity:
                # Half at once: models that look at earlier pictures can use one long gap, but not many short ones.
                dropped = sum(1 + self._frames.popleft().dropped for _ in range(capacity // 2))
                self._frames[0] = self._frames[0]._replace(dropped=self._frames[0].dropped + dropped)
                log.warning("the tap cannot keep up with its input: dropping %d frames", capacity // 2)
            self._frames.append(frame)
            self._changed.notify_all()
