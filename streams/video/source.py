"""Opens a file, a pipe or a network feed, and gives its pictures with their timecodes."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import Self

import av

from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Raster, Shape

from .backlog import Backlog
from .decoder import Decoder, OnAudio
from .input.feeds import STDIN, Feed, FileFeed, PipeFeed, open_local
from .input.network import SCHEMES, Address, UdpFeed
from .input.raw import EXAMPLE, RawFormat, named_as_raw
from .sequence import SourceFrame, VideoSequence
from .timing.clock import FrameClock

log = logging.getLogger(__name__)


class Source:
    def __init__(
        self,
        name: str,
        *,
        start_us: int | None = None,
        raw: str | None = None,
        as_file: bool = False,
        on_audio: OnAudio | None = None,
        settings: ChannelSettings | None = None,
    ) -> None:
        """`start_us` is the time of the first frame; by default, when it is read.

        `raw` states the format of video that has no header. `as_file` reads a pipe as a file, which never drops a
        frame or looks at the clock.
        """
        self.name = "standard input" if name == STDIN else name
        self.path, self.raw, self.settings = name, raw, settings
        self._start_us, self._on_audio = start_us, on_audio
        self._pid: int | None = None
        self._decoder: Decoder | None = None
        self._first: VideoSequence | None = None
        with self._named_errors(), ExitStack() as stack:
            self._raw = RawFormat.parse(raw) if raw else None
            self._feed = self._open_feed(name, as_file=as_file)
            stack.callback(self._feed.close)
            stack.callback(self._close_decoder)
            self.live = not as_file and not isinstance(self._feed, FileFeed)
            self.expected_frames: int | None = None
            if not self.live:
                declared_s = self.sequence.decoder.declared_s()
                self.expected_frames = self.raster.timebase.frames(float(declared_s)) if declared_s else None
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def sequence(self) -> VideoSequence:
        """The input's first sequence. For a live feed, this waits for pictures."""
        with self._named_errors():
            self._first = self._first or self._resume() or self._open_sequence()
        return self._first

    @property
    def raster(self) -> Raster:
        """The input's own, before any conversion to a channel's."""
        return self.sequence.raster

    @property
    def can_reopen(self) -> bool:
        return self.path != STDIN and Path(self.path).is_file()

    def reopen(self, start_us: int | None = None) -> "Source":
        """The same input from its start, where `can_reopen`."""
        return Source(self.path, start_us=start_us, raw=self.raw, settings=self.settings)

    def frames(self, shape: Shape | None, stop: Event) -> Iterator[SourceFrame | None]:
        """The pictures in a `shape`, until the input ends or `stop` is set. None means that a live feed is idle."""
        with self._named_errors():
            for frame in self._live_frames(shape, stop) if self.live else self._file_frames(shape):
                yield frame
                if stop.is_set():
                    return

    def _open_feed(self, name: str, *, as_file: bool) -> Feed:
        if name.startswith(SCHEMES):
            if as_file or self._raw:
                raise InputError("a network feed is live MPEG-TS: read it with `vqstream tap`, and without --raw")
            address = Address.parse(name)
            self._pid = address.pid
            return UdpFeed(address)
        if re.match(r"\w+://", name) and not os.path.lexists(name):
            raise InputError("only udp:// and rtp:// are read directly: pipe other protocols in through ffmpeg")
        feed = open_local(name)
        if named_as_raw(name) and not self._raw:
            feed.close()
            raise InputError(f"raw video does not state its format: give it, as in --raw {EXAMPLE}")
        return feed

    def _open_sequence(self) -> VideoSequence:
        self._close_decoder()
        self._decoder = Decoder(self._feed, live=self.live, raw=self._raw, pid=self._pid, on_audio=self._on_audio)
        return VideoSequence(self._decoder, self._raw)

    def _resume(self) -> VideoSequence | None:
        """Wait for the feed to come back with pictures. None where it cannot."""
        last_error = ""
        while self._feed.resume():
            try:
                return self._open_sequence()
            except InputError as error:
                if last_error != (last_error := str(error)) and not self._feed.interrupted.is_set():
                    log.warning("%s: %s; still listening", self.name, error)
        return None

    def _close_decoder(self) -> None:
        if self._decoder:
            self._decoder.close()

    def _file_frames(self, shape: Shape | None) -> Iterator[SourceFrame]:
        """Stays a picture behind, so that the last one can say what was lost."""
        sequence = self.sequence
        held = None
        for frame in sequence.frames(shape or sequence.raster.shape, FrameClock(self._start_us, live=False)):
            if held:
                yield held
            held = frame
        if held:
            yield held._replace(notes=(*held.notes, *sequence.losses()))

    def _live_frames(self, shape: Shape | None, stop: Event) -> Iterator[SourceFrame | None]:
        backlog = Backlog(self._feed if isinstance(self._feed, PipeFeed) else None)
        thread = Thread(target=backlog.fill, args=[self._decode_live(shape)], name="vqstream-decoder", daemon=True)
        thread.start()
        log.info("%s: waiting for pictures", self.name)
        for step in (thread.join, backlog.close, self._feed.interrupted.set):
            self._stack.callback(step)
        return backlog.drain(stop)

    def _decode_live(self, shape: Shape | None) -> Iterator[SourceFrame]:
        sequence: VideoSequence | None = self.sequence
        shape, clock = shape or self.raster.shape, FrameClock(self._start_us, live=True)
        last, overran = -1, False
        while sequence:
            log.info("%s: reading %s at %s", self.name, sequence.raster.shape, sequence.raster.timebase)
            for frame in sequence.frames(shape, clock):
                yield frame._replace(dropped=frame.number - last - 1) if overran else frame
                last, overran = frame.number, False
            overran |= self._feed.overran
            earlier = sequence
            if earlier.size_changed:
                sequence = VideoSequence(earlier.decoder, self._raw, earlier)
            else:
                self._log_interruption(earlier)
                sequence = self._resume()
            if sequence:
                sequence.labeller.continue_from(earlier.labeller)

    def _log_interruption(self, sequence: VideoSequence) -> None:
        if self._feed.interrupted.is_set():
            return
        if self._feed.overran:
            log.warning("%s: the tap cannot keep up with its input: dropping what it has not read", self.name)
        elif isinstance(self._feed, UdpFeed):
            log.warning("%s: the feed has stopped", self.name)
        for note in sequence.losses():
            log.warning("%s: %s", self.name, note)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, av.FFmpegError, OSError) as error:
            message = str(getattr(error, "strerror", None) or error)
            raise InputError(message if message.startswith(f"{self.name}: ") else f"{self.name}: {message}") from None
