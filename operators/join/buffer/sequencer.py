"""Reorders and de-duplicates one node's records.

It follows one run at a time. Of two live taps on one node, the other is refused until that run ends or falls silent.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from vqstream.schemas.errors import RecordError
from vqstream.schemas.features import FeatureBatch

FRAME_OVERHEAD_BYTES = 400
_REMEMBERED = 16
_MAX_WAITING = 1000
_MIN_SILENCE_MS = 1000


class RecordArrival(NamedTuple):
    """Where a record is in the log, and when it came by the channel's clock."""

    offset: int
    at_ms: int


class OrderedRecord(NamedTuple):
    arrival: RecordArrival
    batch: FeatureBatch
    lost: int
    """Frames just before this record whose own records never came."""


@dataclass(slots=True)
class SequencerState:
    run: str | None = None
    next_index: int = 0
    moved_ms: int = 0
    """When the current run last moved on."""
    waiting: list[RecordArrival] = field(default_factory=list)
    holes: list[tuple[int, int]] = field(default_factory=list)
    """The current run's ranges of frames that expired."""
    past_runs: dict[str, int] = field(default_factory=dict)
    """The index at which each ended, or was left for another."""
    mid_run: bool = False
    """Whether the next run may have begun in another log, so that its earlier frames are not lost."""


def size_of(batch: FeatureBatch) -> int:
    """Roughly the bytes that a record takes in memory."""
    return batch.payload_bytes + sum(map(len, batch.notes)) + FRAME_OVERHEAD_BYTES * (len(batch.labels) + 4)


class Sequencer:
    def __init__(self, state: SequencerState, *, patience_ms: int, grace_ms: int) -> None:
        self.state = state
        self._patience_ms, self._grace_ms = patience_ms, grace_ms
        self.batches: dict[int, FeatureBatch] = {}
        """The records in `state.waiting`, by offset."""
        self.size = 0

    def check(self, batch: FeatureBatch, now_ms: int) -> None:
        """Raises RecordError where a record is no duplicate, but has come too late to be used."""
        state = self.state
        if state.holes and batch.run == state.run and any(start <= batch.first < end for start, end in state.holes):
            raise RecordError(f"frames {batch.first} to {batch.end - 1} came after the wait for them had ended")
        if batch.end > state.past_runs.get(batch.run, batch.end):
            record_ms = batch.raster.timebase.duration_us(len(batch.labels)) // 1000
            silent = now_ms - state.moved_ms > max(self._grace_ms, _MIN_SILENCE_MS) + record_ms
            if not batch.live or (state.run and not silent):
                raise RecordError(f"another run has replaced run {batch.run}: do two taps use the name {batch.node}?")

    def pass_through(self, batch: FeatureBatch, now_ms: int) -> bool:
        """Whether the record simply follows the last, as nearly all do. If so, it needs no `admit`."""
        state = self.state
        follows = batch.run == state.run and batch.first == state.next_index and not (batch.dropped or batch.ending)
        if follows and not state.waiting:
            state.next_index, state.moved_ms = batch.end, now_ms
            return True
        return False

    def admit(self, arrival: RecordArrival, batch: FeatureBatch) -> None:
        if batch.end > self.state.past_runs.get(batch.run, -1):
            self.state.waiting.append(arrival)
            self.batches[arrival.offset] = batch
            self.size += size_of(batch)

    def refill(self, batches: Mapping[int, FeatureBatch]) -> None:
        self.batches = {arrival.offset: batches[arrival.offset] for arrival in self.state.waiting}
        self.size = sum(map(size_of, self.batches.values()))

    def release(self, now_ms: int, *, hurry: bool = False) -> Iterator[OrderedRecord]:
        """The records that are next in order. A gap is waited for, unless in a `hurry`."""
        state = self.state
        while state.waiting:
            impatient = hurry or len(state.waiting) > _MAX_WAITING
            queue = self._current()
            if not queue:
                # A tap has restarted. The old run's last records may still be on their way.
                if state.run and now_ms - state.moved_ms < self._grace_ms and not impatient:
                    return
                opening = self.batches[state.waiting[0].offset]
                resumed = state.past_runs.pop(opening.run, None) is not None
                self._begin(opening.run)
                if state.mid_run or resumed:
                    state.next_index, state.mid_run = opening.first - opening.dropped, False
                continue
            arrival = min(queue, key=lambda arrival: self.batches[arrival.offset].first)
            batch = self.batches[arrival.offset]
            lost = batch.first - batch.dropped - state.next_index
            if lost > 0 and now_ms - queue[0].at_ms <= self._patience_ms and not impatient:
                return
            self._remove(arrival)
            if batch.first < state.next_index:
                continue
            if lost > 0:
                state.holes = [*state.holes[-_REMEMBERED:], (state.next_index, state.next_index + lost)]
            state.next_index, state.moved_ms = batch.end, now_ms
            if batch.ending:
                self._begin(None)
            elif batch.live and state.waiting:
                self._drop_rivals(before_ms=arrival.at_ms - max(self._grace_ms, _MIN_SILENCE_MS))
            yield OrderedRecord(arrival, batch, lost)

    def _current(self) -> list[RecordArrival]:
        return [arrival for arrival in self.state.waiting if self.batches[arrival.offset].run == self.state.run]

    def _remove(self, arrival: RecordArrival) -> None:
        self.state.waiting.remove(arrival)
        self.size -= size_of(self.batches.pop(arrival.offset))

    def _drop_rivals(self, before_ms: int) -> None:
        """A run that began well before the current one's latest record came is a second tap, and no restart."""
        state = self.state
        early = (self.batches[arrival.offset].run for arrival in state.waiting if arrival.at_ms < before_ms)
        for run in dict.fromkeys(early):
            if run != state.run:
                self._leave(run, max(batch.end for batch in self.batches.values() if batch.run == run))

    def _leave(self, run: str, index: int) -> None:
        state = self.state
        state.past_runs = dict([*state.past_runs.items(), (run, index)][-_REMEMBERED:])
        for arrival in [arrival for arrival in state.waiting if self.batches[arrival.offset].run == run]:
            self._remove(arrival)

    def _begin(self, run: str | None) -> None:
        state = self.state
        if state.run:
            self._leave(state.run, state.next_index)
        state.run, state.next_index, state.holes = run, 0, []
