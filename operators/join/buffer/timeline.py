"""Buffers one node's frames in order, for as long as a link needs them.

Frames are numbered from the node's first, across runs. They are aligned one run at a time, and for that a tap's
run is split at a change of format and at a long gap.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count, repeat
from typing import NamedTuple

from vqstream.schemas.features import SIGNATURE_BYTES, Ending, FeatureBatch, ModelSpec
from vqstream.schemas.timecode import Timebase

from .sequencer import FRAME_OVERHEAD_BYTES, OrderedRecord, size_of

_LONG_GAP_S = 2


class Frame(NamedTuple):
    batch: FeatureBatch
    at: int
    """Its place in the batch. Negative for a frame before it that the tap saw but the join did not."""
    label: int
    time_us: int
    arrival_ms: int
    timebase: Timebase
    signature: bytes = bytes(SIGNATURE_BYTES)
    """Blank for a frame that was not seen."""
    seen: bool = False

    @property
    def run_index(self) -> int:
        return self.batch.first + self.at

    @property
    def coded_bytes(self) -> int | None:
        return self.batch.coded_bytes[self.at] if self.seen and self.batch.coded_bytes else None

    def payload(self, spec: ModelSpec) -> bytes | None:
        return self.batch.features[spec][self.at] if self.seen else None


class HeldRecord(NamedTuple):
    """A record whose frames are on the timeline."""

    offset: int
    arrival_ms: int
    unseen: int
    frames: int
    """Including the unseen ones that stand before its own."""
    size: int


@dataclass(slots=True)
class Run:
    start: int
    id: str
    """The tap's."""
    form: str
    live: bool
    end: int | None = None
    ending: Ending | None = None


@dataclass(slots=True)
class TimelineState:
    start: int = 0
    """The number of the first frame that is held."""
    held: list[HeldRecord] = field(default_factory=list)
    first_run: int = 0
    """The number of `runs[0]`."""
    runs: list[Run] = field(default_factory=list)
    last_seen_ms: int = 0
    stopped: bool = False
    """Whether the tap's last word was that it had stopped looking."""

    @property
    def first_frame(self) -> int:
        """The first that is held of `first_run`. Frames of earlier runs may be held too."""
        if self.runs:
            return max(self.start, self.runs[0].start)
        return self.start + sum(held.frames for held in self.held)


class Timeline:
    def __init__(self, state: TimelineState) -> None:
        self.state = state
        self.size = sum(held.size for held in state.held)
        self._frames: list[Frame] = []
        self.end = state.start
        self._form: tuple[object, str] = None, ""
        """Of the last record, and what that was made from."""
        self.timebase = Timebase(Fraction(25))
        """Of the last frame."""

    def frames(self, start: int, end: int) -> list[Frame]:
        assert start >= self.state.start
        return self._frames[start - self.state.start : end - self.state.start]

    def frame(self, number: int) -> Frame:
        assert number >= self.state.start
        return self._frames[number - self.state.start]

    def run(self, number: int) -> Run | None:
        at = number - self.state.first_run
        return self.state.runs[at] if at < len(self.state.runs) else None

    def end_of_run(self, number: int) -> int:
        """Of the frames that it has so far."""
        run = self.run(number)
        return self.end if run is None or run.end is None else run.end

    def append(self, record: OrderedRecord) -> None:
        state, batch = self.state, record.batch
        unseen = record.lost + batch.dropped
        if self._form[0] != (traits := (batch.run, batch.raster, batch.format, *batch.features)):
            terms = batch.format.terms if batch.format else ()
            self._form = traits, repr((batch.run, batch.raster, sorted(batch.features), *terms))
        form = self._form[1]
        goes_on = bool(state.runs) and state.runs[-1].form == form and state.runs[-1].end is None
        if not goes_on or (unseen and unseen > (batch.raster.timebase.frames(_LONG_GAP_S) if batch.labels else 0)):
            self._close_run(Ending.STOPPED)
            unseen = 0
            if batch.labels:
                state.runs.append(Run(self.end, batch.run, form, batch.live))
        if batch.labels:
            size = size_of(batch) + unseen * FRAME_OVERHEAD_BYTES
            held = HeldRecord(*record.arrival, unseen, unseen + len(batch.labels), size)
            state.held.append(held)
            self.size += size
            self.lay_out(held, batch)
        if batch.ending:
            self._close_run(batch.ending)
        state.stopped = batch.ending is Ending.STOPPED

    def lay_out(self, held: HeldRecord, batch: FeatureBatch) -> None:
        """Put a held record's frames at the end of the timeline."""
        timebase, label, time_us = batch.raster.timebase, batch.labels[0], batch.times_us[0]
        self.timebase = timebase
        for at in range(-held.unseen, 0):
            when = (label + at) % timebase.day, max(0, time_us + timebase.duration_us(at))
            self._frames.append(Frame(batch, at, *when, held.arrival_ms, timebase))
        own = zip(
            repeat(batch),
            count(),
            batch.labels,
            batch.times_us,
            repeat(held.arrival_ms),
            repeat(timebase),
            batch.signatures,
            repeat(True),
        )
        self._frames += map(tuple.__new__, repeat(Frame), own)  # several times as fast as `Frame(...)`
        self.end = self.state.start + len(self._frames)

    def forget(self, before_frame: int, before_run: int) -> None:
        state = self.state
        records = frames = 0
        while records < len(state.held) and state.start + frames + state.held[records].frames <= before_frame:
            frames += state.held[records].frames
            self.size -= state.held[records].size
            records += 1
        del state.held[:records], self._frames[:frames], state.runs[: before_run - state.first_run]
        state.start += frames
        state.first_run = before_run

    def _close_run(self, ending: Ending) -> None:
        runs = self.state.runs
        if runs and runs[-1].end is None:
            runs[-1].end, runs[-1].ending = self.end, ending
