"""The pictures of a live feed, between the thread that decodes them and the tap."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from threading import Condition, Event

from .arrival import Arrival
from .feeds import POLL_S, Pipe, now_us

log = logging.getLogger(__name__)

MAX_SECONDS = 5
MAX_BYTES = 250_000_000
IDLE_S = 0.5
_UNPACED_US = 2_000_000
"""A pipe whose pictures run this far ahead of the clock has no pace of its own: it is a file, being copied."""
_PACED_WAIT = 0.2
"""Nor has one that keeps its reader waiting for less than this share of the time."""


class Backlog:
    def __init__(self, pipe: Pipe | None) -> None:
        """`pipe` is the feed, if it is of the kind that holds its bytes until they are read."""
        self._changed = Condition()
        self._arrivals: deque[Arrival] = deque()
        self._pipe = pipe
        self._closed = False
        self._error: BaseException | None = None

    def fill(self, arrivals: Iterable[Arrival]) -> None:
        """Run on the decoding thread. When the backlog is full, its oldest pictures make room."""
        first_us, ahead = None, False
        try:
            for arrival in arrivals:
                first_us = arrival.picture.time_us if first_us is None else first_us
                wait = False
                if self._pipe:
                    elapsed_us = now_us() - self._pipe.started_us
                    ahead |= arrival.picture.time_us - first_us > elapsed_us + _UNPACED_US
                    wait = ahead or self._pipe.waited_us < _PACED_WAIT * elapsed_us
                self._add(arrival, wait=wait)
        except BaseException as error:
            self._error = error
        finally:
            self.close()

    def drain(self, stop: Event) -> Iterator[Arrival | None]:
        """The pictures, and None for each `IDLE_S` without one."""
        idle_s = 0.0
        while not stop.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._arrivals or self._closed, POLL_S)
                arrival, closed = self._arrivals.popleft() if self._arrivals else None, self._closed
                self._changed.notify_all()
            if arrival is None and closed:
                if self._error:
                    raise self._error
                return
            idle_s += POLL_S
            if arrival or idle_s >= IDLE_S:
                idle_s = 0
                yield arrival

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _add(self, arrival: Arrival, *, wait: bool) -> None:
        picture, timebase = arrival.picture, arrival.raster.timebase
        size = picture.luma.nbytes + sum(plane.nbytes for plane in picture.chroma or ())
        room = max(2, min(timebase.frames(MAX_SECONDS), MAX_BYTES // size))
        with self._changed:
            if wait:
                self._changed.wait_for(lambda: len(self._arrivals) < room or self._closed)
            elif len(self._arrivals) >= room:
                # Half at once: models that look at earlier pictures can use one long gap, but not many short ones.
                dropped = sum(1 + self._arrivals.popleft().dropped for _ in range(room // 2))
                self._arrivals[0] = self._arrivals[0]._replace(dropped=self._arrivals[0].dropped + dropped)
                log.warning("the tap cannot keep up with its input: dropping %d frames", room // 2)
            self._arrivals.append(arrival)
            self._changed.notify_all()
