"""Opens a file, a pipe, a network feed or a playlist, and gives its pictures with their timecodes."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from threading import Event, Thread
from typing import Self

import av

from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import Raster, Shape

from .backlog import Backlog
from .decoder import Decoder
from .demuxer import OnAudio
from .input.feeds import STDIN, FileFeed, PipeFeed
from .input.hls.feed import TAP_BEHIND, PlaylistFeed
from .input.hls.loader import public
from .input.images import ImageFeed
from .input.network import SCHEMES, UdpFeed
from .input.opening import open_feed
from .input.options import InputOptions
from .input.raw import EXAMPLE, RawFormat, named_as_raw
from .input.raw_checks import check_samples, container_of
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
        options: InputOptions | None = None,
    ) -> None:
        """`start_us` is the time of the first frame; by default, the date that the input gives, or now.

        `raw` states the format of video that has no header. `as_file` reads a pipe as a file, which never drops a
        frame or looks at the clock. `options` stand in for those of the `settings`.
        """
        self.name = "standard input" if name == STDIN else name if name.startswith(SCHEMES) else public(name)
        self.path, self.raw, self.settings = name, raw, settings
        self.start_us, self._on_audio = start_us, on_audio
        self._decoder: Decoder | None = None
        self._first: VideoSequence | None = None
        with self._named_errors(), ExitStack() as stack:
            self._raw = RawFormat.parse(raw) if raw else None
            if raw and name.startswith(SCHEMES):
                raise InputError("a network feed is MPEG-TS: read it without --raw")
            self.feed, self._options = open_feed(name, options or InputOptions.of(settings), as_file=as_file)
            stack.callback(self.feed.close)
            stack.callback(self._close_decoder)
            if not raw and named_as_raw(name) and not (self.feed.size and container_of(self.feed)):
                raise InputError(f"raw video does not state its format: give it, as in --raw {EXAMPLE}")
            self.live = not as_file and not self._is_stored
            self.expected_frames: int | None = None
            if not self.live:
                declared_s = self.sequence.decoder.demuxer.declared_s()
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
        return self.path != STDIN and self._is_stored

    @property
    def utc_us(self) -> int | None:
        """When the input says that it starts."""
        return self.feed.utc_us if isinstance(self.feed, PlaylistFeed) else None

    @property
    def rate_assumed(self) -> bool:
        """Whether nothing states the frame rate, so that `reopen` may give one."""
        return isinstance(self.feed, ImageFeed) and self._options.rate is None

    @property
    def _is_stored(self) -> bool:
        return self.feed.ended if isinstance(self.feed, PlaylistFeed) else isinstance(self.feed, FileFeed)

    def reopen(self, start_us: int | None = None, rate: Fraction | None = None) -> "Source":
        """The same input from its start, where `can_reopen`."""
        start_us = None if self.start_us is None and self.utc_us is not None else start_us  # its dates hold
        options = replace(self._options, rate=rate or self._options.rate)
        again = Source(self.path, start_us=start_us, raw=self.raw, settings=self.settings, options=options)
        again.sequence.assume_as(self.sequence)
        return again

    def frames(self, shape: Shape | None, stop: Event) -> Iterator[SourceFrame | None]:
        """The pictures in a `shape`, until the input ends or `stop` is set. None means that a live feed is idle."""
        with self._named_errors():
            for frame in self._live_frames(shape, stop) if self.live else self._file_frames(shape):
                yield frame
                if stop.is_set():
                    return

    def _open_sequence(self) -> VideoSequence:
        self._close_decoder()
        self._check_raw()
        self._decoder = Decoder(
            self.feed, live=self.live, raw=self._raw, options=self._options, on_audio=self._on_audio
        )
        return self._sequence(self._decoder)

    def _check_raw(self) -> None:
        if not self._raw:
            return
        listed = isinstance(self.feed, PlaylistFeed | ImageFeed)
        if kind := "a list of files" if listed else container_of(self.feed):
            self.feed.notes.append(f"it is {kind}, not raw video: it is decoded, and --raw is ignored")
            self._raw = None
        else:
            self.feed.notes += check_samples(self.feed, self._raw)

    def _sequence(self, decoder: Decoder, before: VideoSequence | None = None) -> VideoSequence:
        sequence = VideoSequence(decoder, self._raw, before)
        sequence.notes += dict.fromkeys([*self.feed.notes, *decoder.demuxer.notes])
        return sequence

    def _resume(self) -> VideoSequence | None:
        """Wait for the feed to come back with pictures. None where it cannot."""
        last_error = ""
        while self.feed.resume():
            try:
                return self._open_sequence()
            except InputError as error:
                if last_error != (last_error := str(error)) and not self.feed.interrupted.is_set():
                    log.warning("%s: %s; still listening", self.name, error)
        return None

    def _close_decoder(self) -> None:
        if self._decoder:
            self._decoder.close()

    def _file_frames(self, shape: Shape | None) -> Iterator[SourceFrame]:
        """Stays a picture behind, so that the last one can say what was lost."""
        sequence = self.sequence
        held = None
        for frame in sequence.frames(shape or sequence.raster.shape, FrameClock(self.start_us, live=False)):
            if held:
                yield held
            held = frame
        if held:
            yield held._replace(notes=(*held.notes, *self._losses(sequence)))

    def _losses(self, sequence: VideoSequence) -> list[str]:
        return [*sequence.decoder.closing_notes(), *sequence.losses()]

    def _live_frames(self, shape: Shape | None, stop: Event) -> Iterator[SourceFrame | None]:
        backlog = Backlog(
            self.feed if isinstance(self.feed, PipeFeed) else None, lossless=isinstance(self.feed, PlaylistFeed)
        )
        thread = Thread(target=backlog.fill, args=[self._decode_live(shape)], name="vqstream-decoder", daemon=True)
        thread.start()
        log.info("%s: waiting for pictures", self.name)
        for step in (thread.join, backlog.close, self.feed.interrupted.set):
            self._stack.callback(step)
        return backlog.drain(stop)

    def _decode_live(self, shape: Shape | None) -> Iterator[SourceFrame]:
        sequence: VideoSequence | None = self.sequence
        shape, clock = shape or self.raster.shape, FrameClock(self.start_us, live=True)
        last, overran = -1, False
        while sequence:
            log.info("%s: reading %s at %s", self.name, sequence.raster.shape, sequence.raster.timebase)
            for frame in sequence.frames(shape, clock):
                overran |= TAP_BEHIND in frame.notes and frame.number > last + 1
                yield frame._replace(dropped=frame.number - last - 1) if overran else frame
                last, overran = frame.number, False
            overran |= self.feed.overran
            earlier = sequence
            if earlier.size_changed:
                sequence = self._sequence(earlier.decoder, earlier)
            else:
                self._log_interruption(earlier)
                sequence = self._resume()
            if sequence:
                sequence.labeller.continue_from(earlier.labeller)

    def _log_interruption(self, sequence: VideoSequence) -> None:
        if self.feed.interrupted.is_set():
            return
        if self.feed.overran:
            log.warning("%s: the tap cannot keep up with its input: dropping what it has not read", self.name)
        elif isinstance(self.feed, UdpFeed):
            log.warning("%s: the feed has stopped", self.name)
        for note in self._losses(sequence):
            log.warning("%s: %s", self.name, note)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, av.FFmpegError, OSError) as error:
            message = str(getattr(error, "strerror", None) or error)
            raise InputError(message if message.startswith(f"{self.name}: ") else f"{self.name}: {message}") from None
