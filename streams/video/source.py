"""A file, a pipe or a network feed, as pictures with timecodes."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Event, Thread
from types import TracebackType
from typing import Self

import av

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Picture, Raster, Shape

from .arrival import Arrival
from .backlog import Backlog
from .clock import FrameClock
from .decoder import Decoder, Sound
from .feeds import STDIN, Feed, File, Pipe, open_local
from .network import SCHEMES, Address, Network
from .raw import EXAMPLE, RawFormat, named_as_raw
from .reading import Reading

log = logging.getLogger(__name__)


class Source:
    def __init__(
        self,
        name: str,
        *,
        start_us: int | None = None,
        raw: str | None = None,
        as_file: bool = False,
        sound: Sound | None = None,
    ) -> None:
        """`start_us` is the time of the first frame; by default, when it is read.

        `raw` states the format of video that has no header. `as_file` reads a pipe as a file, which never drops a
        frame or looks at the clock.
        """
        self.name = "standard input" if name == STDIN else name
        self.path, self.raw = name, raw
        self.notes: tuple[str, ...] = ()
        """What was converted or assumed for the latest picture."""
        self._start_us, self._sound = start_us, sound
        self._pid: int | None = None
        self._decoder: Decoder | None = None
        self._first: Reading | None = None
        with self._naming_errors(), ExitStack() as stack:
            self._raw = RawFormat.parse(raw) if raw else None
            self._feed = self._open(name, as_file=as_file)
            stack.callback(self._feed.close)
            stack.callback(self._close_decoder)
            self.live = not as_file and not isinstance(self._feed, File)
            self.expected_frames: int | None = None
            if not self.live:
                declared_s = self.reading.decoder.declared_s()
                self.expected_frames = self.raster.timebase.frames(float(declared_s)) if declared_s else None
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self._stack.close()

    @property
    def reading(self) -> Reading:
        """The input's first stretch. For a live feed, this waits for pictures."""
        with self._naming_errors():
            self._first = self._first or self._resume() or self._read()
        return self._first

    @property
    def raster(self) -> Raster:
        """The input's own, before any conversion to a channel's."""
        return self.reading.raster

    @property
    def timecode_source(self) -> str | None:
        return self.reading.labeller.source

    def pictures(self) -> Iterator[Picture]:
        """In the shape of the first."""
        return (arrival.picture for arrival in self.arrivals(None, Event()) if arrival)

    def arrivals(self, shape: Shape | None, stop: Event) -> Iterator[Arrival | None]:
        """The pictures in a `shape`, until the input ends or `stop` is set. None means that a live feed is idle."""
        with self._naming_errors():
            for arrival in self._live(shape, stop) if self.live else self._recorded(shape):
                self.notes = arrival.notes if arrival else self.notes
                yield arrival
                if stop.is_set():
                    return

    def _open(self, name: str, *, as_file: bool) -> Feed:
        if name.startswith(SCHEMES):
            if as_file or self._raw:
                raise InputError("a network feed is live MPEG-TS: read it with `vqstream tap`, and without --raw")
            address = Address.parse(name)
            self._pid = address.pid
            return Network(address)
        if re.match(r"\w+://", name) and not os.path.lexists(name):
            raise InputError("only udp:// and rtp:// are read directly: pipe other protocols in through ffmpeg")
        feed = open_local(name)
        if named_as_raw(name) and not self._raw:
            feed.close()
            raise InputError(f"raw video does not state its format: give it, as in --raw {EXAMPLE}")
        return feed

    def _read(self) -> Reading:
        self._close_decoder()
        self._decoder = Decoder(self._feed, live=self.live, raw=self._raw, pid=self._pid, sound=self._sound)
        return Reading(self._decoder, self._raw)

    def _resume(self) -> Reading | None:
        """The feed's next stretch that has pictures, if there can be one."""
        complaint = ""
        while self._feed.resume():
            try:
                return self._read()
            except InputError as error:
                if complaint != (complaint := str(error)) and not self._feed.interrupted.is_set():
                    log.warning("%s: %s; still listening", self.name, error)
        return None

    def _close_decoder(self) -> None:
        if self._decoder:
            self._decoder.close()

    def _recorded(self, shape: Shape | None) -> Iterator[Arrival]:
        """Stays a picture behind, so that the last one can say what was lost."""
        reading = self.reading
        conformer = reading.conformer(shape or reading.raster.shape)
        held = None
        for _, arrival in reading.arrivals(conformer, FrameClock(self._start_us, live=False)):
            if held:
                yield held
            held = arrival
        if held:
            yield held._replace(notes=(*held.notes, *reading.losses()))

    def _live(self, shape: Shape | None, stop: Event) -> Iterator[Arrival | None]:
        backlog = Backlog(self._feed if isinstance(self._feed, Pipe) else None)
        thread = Thread(target=backlog.fill, args=[self._stretches(shape)], name="vqstream-decoder", daemon=True)
        thread.start()
        log.info("%s: waiting for pictures", self.name)
        for step in (thread.join, backlog.close, self._feed.interrupted.set):
            self._stack.callback(step)
        return backlog.drain(stop)

    def _stretches(self, shape: Shape | None) -> Iterator[Arrival]:
        reading: Reading | None = self.reading
        shape, clock = shape or self.raster.shape, FrameClock(self._start_us, live=True)
        last, overran = -1, False
        while reading:
            log.info("%s: reading %s at %s", self.name, reading.raster.shape, reading.raster.timebase)
            for number, arrival in reading.arrivals(reading.conformer(shape), clock):
                yield arrival._replace(dropped=number - last - 1) if overran else arrival
                last, overran = number, False
            overran |= self._feed.overran
            earlier = reading
            if earlier.cut:
                reading = Reading(earlier.decoder, self._raw, earlier)
            else:
                self._log_break(earlier)
                reading = self._resume()
            if reading:
                reading.labeller.carry_on(earlier.labeller)

    def _log_break(self, reading: Reading) -> None:
        if self._feed.interrupted.is_set():
            return
        if self._feed.overran:
            log.warning("%s: the tap cannot keep up with its input: dropping what it has not read", self.name)
        elif isinstance(self._feed, Network):
            log.warning("%s: the feed has stopped", self.name)
        for note in reading.losses():
            log.warning("%s: %s", self.name, note)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, av.FFmpegError, OSError) as error:
            message = str(getattr(error, "strerror", None) or error)
            raise InputError(message if message.startswith(f"{self.name}: ") else f"{self.name}: {message}") from None
