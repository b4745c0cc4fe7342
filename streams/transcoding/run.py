"""Runs a transcode: checks the request, encodes and muxes each window, and reports."""

import os
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from threading import Event
from typing import TYPE_CHECKING, Any

import av
from av.audio.stream import AudioStream

from vqstream.operators.control.settings import LawSettings
from vqstream.schemas.control import Reason
from vqstream.schemas.errors import InputError, ServiceError
from vqstream.schemas.results import DecisionRow, Link
from vqstream.schemas.timecode import Timebase
from vqstream.schemas.times import microseconds

from ..sheets.class_files import with_class_files
from ..video.input.network import SCHEMES
from ..video.input.opening import split_name
from ..video.source import Source
from .codecs import codec_named
from .destination import Destination
from .encoder import MODEL, Encoder
from .input import EncoderInput, Window
from .muxer import Muxer
from .rate_control import Attempt, BandControl, BitRateControl, RateControl, RecommendedControl

if TYPE_CHECKING:
    from ..config import Config

TRIES = 3
_WINDOW_FRAMES = LawSettings.model_fields["window_frames"].default
_LINK = Link("transcode", "input", "output")
_RATE_MISSED = 0.05


@dataclass
class TranscodeReport:
    """`dataclasses.asdict` of it is what `transcode --json` prints."""

    frames: int = 0
    kbit_per_s: float = 0
    """Of the video alone."""
    quality: float | None = None
    """The mean MS-SSIM. It is measured only to hold a band, as are the `windows`."""
    windows: dict[str, int] = field(default_factory=dict)
    """How many had each reason."""
    notes: list[str] = field(default_factory=list)


def transcode(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    codec: str,
    control: Mapping[str, Any] | None = None,
    bit_rate: float | None = None,
    follow: "tuple[Config, str] | None" = None,
    tries: int = TRIES,
    raw: str | None = None,
    stop: Event | None = None,
    on_decision: Callable[[DecisionRow], None] = lambda row: None,
    progress: Callable[[int, int | None], None] = lambda done, total: None,
) -> TranscodeReport:
    """Give one of `control`, which has a law's settings, `bit_rate` in bit/s, and a channel to `follow`.

    A window that misses is coded up to `tries` times. `stop` ends a pipe's output properly, and abandons a file's.
    """
    if [control, bit_rate, follow].count(None) != 2:
        raise InputError("give one of --band LOW:HIGH, --bitrate RATE and --follow CHANNEL")
    source, stop, coding = os.fspath(source), stop or Event(), codec_named(codec)
    if source.startswith(SCHEMES):
        raise InputError(f"{source}: transcode reads files and pipes, so pipe a network feed in through ffmpeg")
    law = None if control is None else _law(control)
    destination = Destination(os.fspath(output), split_name(source)[0], coding)
    audio: deque[av.Packet[AudioStream]] = deque()
    with ExitStack() as stack:
        video = stack.enter_context(Source(source, start_us=0, raw=raw, as_file=True, on_audio=audio.append))
        pictures, is_file = EncoderInput(video, coding), video.can_reopen
        encoder = Encoder(coding, pictures.params)
        rate_control: RateControl
        if law:
            rate_control = BandControl(encoder, law, tries)
        elif bit_rate:
            rate_control = BitRateControl(encoder, bit_rate / 1000, _WINDOW_FRAMES, tries)
        else:
            from .recommendations import RecommendationReader  # Kafka's client is slow to import

            assert follow
            consumer = RecommendationReader(*follow, pictures.params.timebase)
            stack.enter_context(consumer.consuming())
            rate_control = RecommendedControl(encoder, consumer.settings.window_frames, consumer.multiplier_at)
        stack.enter_context(_write_errors(destination))
        muxer = Muxer(stack.enter_context(destination.open()), destination.container, encoder, video.sequence, audio)
        stack.callback(muxer.close)
        builder = _ReportBuilder(pictures.params.timebase, law, on_decision)
        windows = pictures.windows(rate_control.window_frames, stop)
        for window in _in_real_time(windows, pictures.params.timebase, stop) if follow and is_file else windows:
            attempt = rate_control.code(window)
            muxer.write(window, attempt.coded)
            builder.add(window, attempt)
            progress(window.first + len(window.frames), video.expected_frames)
        if stop.is_set() and is_file and not destination.streamed:
            raise InputError(f"stopped before the end of {video.name}: {destination.name} is not written")
        muxer.finish()
    return builder.report([*pictures.notes, *muxer.notes], bit_rate)


def _law(control: Mapping[str, Any]) -> LawSettings:
    settings = LawSettings.read(with_class_files({"control": control})["control"])
    settings.check_scale(MODEL)
    return settings


def _in_real_time(windows: Iterator[Window], timebase: Timebase, stop: Event) -> Iterator[Window]:
    """A file would be over before any recommendation came."""
    start = time.monotonic()
    for window in windows:
        stop.wait(start + timebase.duration_us(window.first) / 1e6 - time.monotonic())
        yield window


@contextmanager
def _write_errors(destination: Destination) -> Iterator[None]:
    try:
        yield
    except (OSError, av.FFmpegError) as error:
        raise ServiceError(f"cannot write {destination.name}: {error.strerror}") from None


class _ReportBuilder:
    def __init__(self, timebase: Timebase, law: LawSettings | None, on_decision: Callable[[DecisionRow], None]) -> None:
        self._timebase, self._law, self._on_decision = timebase, law, on_decision
        self._start_us = microseconds(datetime.now(UTC))
        self._frames, self._rates, self._qualities = 0, 0.0, 0.0
        self._reasons: Counter[str] = Counter()
        self._unreached = ""

    def add(self, window: Window, attempt: Attempt) -> None:
        frames, timebase = len(window.frames), self._timebase
        self._frames += frames
        self._rates += frames * attempt.coded.kbit_per_s
        if not (self._law and (verdict := attempt.verdict)):
            return
        self._qualities += frames * (attempt.quality or 0)
        self._reasons[verdict.reason.value] += 1
        timecode = timebase.format(window.labels[0])
        if verdict.reason is Reason.UNREACHABLE:
            self._unreached = self._unreached or f"first at {timecode}, where {verdict.details}"
        start_us, end_us = (self._start_us + timebase.duration_us(at) for at in (window.first, self._frames))
        measured = frames, MODEL, self._law.law, attempt.quality, attempt.coded.kbit_per_s
        self._on_decision(DecisionRow(_LINK, start_us, timecode, end_us, *measured, **verdict._asdict()))

    def report(self, notes: list[str], bit_rate: float | None) -> TranscodeReport:
        kbit_per_s = self._rates / self._frames
        if self._unreached:
            share = f"{self._reasons[Reason.UNREACHABLE]} of {self._reasons.total()} windows"
            notes.append(f"the band cannot be reached in {share}: {self._unreached}")
        if bit_rate and abs(1000 * kbit_per_s / bit_rate - 1) > _RATE_MISSED:
            notes.append(
                f"{bit_rate / 1000:g} kbit/s was not reached: the clip is too short, or the quantiser ran out of range"
            )
        quality = self._qualities / self._frames if self._law else None
        return TranscodeReport(self._frames, kbit_per_s, quality, dict(self._reasons), notes)
