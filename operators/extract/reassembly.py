"""Reassembles one node's frames from their chunks, in order and without duplicates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from vqstream.schemas.frames import FrameChunk, FrameHeader

_OPEN_FRAMES = 2
"""One is enough for a healthy publisher. With two, a stray chunk does not cost the frame that it falls into."""
_REMEMBERED_RUNS = 16
_SILENCE_S = 2
"""A replaced publisher is restored after this much of its video, with none from its replacement."""


class AssembledFrame(NamedTuple):
    """A frame's chunks in order, and where the log has them."""

    offsets: tuple[int, ...]
    chunks: list[FrameChunk]


class ChunkFault(NamedTuple):
    offset: int
    reason: str


@dataclass(slots=True)
class ReassemblerState:
    run: str | None = None
    next_index: int = 0
    past_runs: list[str] = field(default_factory=list)
    replaced: dict[str, int] = field(default_factory=dict)
    """The past runs that did not end, and how many frames each has sent since the current run's last."""
    open: list[dict[int, int]] = field(default_factory=list)
    """For each frame that is not yet whole, oldest first: the offsets of its chunks, by their numbers."""


def fault_in(chunk: FrameChunk, offset: int, cause: str) -> ChunkFault:
    header = chunk.header
    return ChunkFault(offset, f"frame {header.index} of {header.channel}/{header.node}: {cause}")


class Reassembler:
    def __init__(self, state: ReassemblerState) -> None:
        self.state = state
        self._chunks: dict[int, FrameChunk] = {}
        """Those of the open frames, by offset."""

    def needed_offsets(self) -> set[int]:
        return {offset for frame in self.state.open for offset in frame.values()}

    def refill(self, chunks: Mapping[int, FrameChunk]) -> None:
        """Restore the chunks at `needed_offsets`. A frame is forgotten where any is gone."""
        self.state.open = [frame for frame in self.state.open if set(frame.values()) <= chunks.keys()]
        self._chunks = {offset: chunks[offset] for offset in self.needed_offsets()}

    def add(self, offset: int, chunk: FrameChunk) -> Iterator[AssembledFrame | ChunkFault]:
        """Call `accept` for a whole frame that proves valid. Until then, its header does not advance the state."""
        state, header = self.state, chunk.header
        if header.run in state.replaced and header.live and chunk.number == 0:
            self._note_replaced(header)
        if header.run in state.past_runs:
            yield fault_in(chunk, offset, f"run {header.run} is over: do two publishers use the name {header.node}?")
        elif header.run == state.run and header.index < state.next_index:
            yield fault_in(chunk, offset, f"chunk {chunk.number} came again, or after a later frame")
        else:
            yield from self._gather(offset, chunk)

    def accept(self, chunk: FrameChunk) -> Iterator[ChunkFault]:
        """Move on past this chunk's frame, and expire the others that are open."""
        state, header = self.state, chunk.header
        while state.open:
            yield self._expire_oldest()
        if state.run not in (None, header.run):
            self._end_run(replaced=True)
        state.replaced = dict.fromkeys(state.replaced, 0)
        state.run, state.next_index = header.run, header.index + 1
        if header.ending:
            self._end_run()

    def _note_replaced(self, header: FrameHeader) -> None:
        """A second publisher may have been a mistake. Go back to the first once it has ended or fallen silent."""
        state = self.state
        state.replaced[header.run] += 1
        if state.run is None or state.replaced[header.run] > header.raster.timebase.frames(_SILENCE_S):
            state.past_runs.remove(header.run)
            del state.replaced[header.run]
            if state.run:
                self._end_run(replaced=True)
            state.run, state.next_index = header.run, header.index - header.dropped

    def _gather(self, offset: int, chunk: FrameChunk) -> Iterator[AssembledFrame | ChunkFault]:
        state = self.state
        frame = next((frame for frame in state.open if _same_frame(self._any_of(frame), chunk)), None)
        if frame is None:
            if len(state.open) == _OPEN_FRAMES:
                yield self._expire_oldest()
            state.open.append(frame := {})
        if chunk.number in frame:
            yield fault_in(chunk, offset, f"chunk {chunk.number} came twice")
            return
        frame[chunk.number], self._chunks[offset] = offset, chunk
        if sum(len(self._chunks[each].data) for each in frame.values()) > chunk.packing.size:
            self._close(frame)
            yield fault_in(chunk, offset, f"its chunks hold more than the {chunk.packing.size:,} bytes it declares")
        elif len(frame) == chunk.count:
            yield self._close(frame)

    def _any_of(self, frame: dict[int, int]) -> FrameChunk:
        return self._chunks[next(iter(frame.values()))]

    def _close(self, frame: dict[int, int]) -> AssembledFrame:
        self.state.open.remove(frame)
        offsets = tuple(frame[number] for number in sorted(frame))
        return AssembledFrame(offsets, [self._chunks.pop(offset) for offset in offsets])

    def _expire_oldest(self) -> ChunkFault:
        offsets, chunks = self._close(self.state.open[0])
        return fault_in(chunks[0], offsets[0], f"only {len(chunks)} of its {chunks[0].count} chunks came")

    def _end_run(self, *, replaced: bool = False) -> None:
        state = self.state
        assert state.run is not None
        state.past_runs = [*state.past_runs, state.run][-_REMEMBERED_RUNS:]
        state.replaced = {run: 0 for run in state.past_runs if run in state.replaced or (replaced and run == state.run)}
        state.run, state.next_index = None, 0


def _same_frame(one: FrameChunk, other: FrameChunk) -> bool:
    return (one.header, one.packing, one.count) == (other.header, other.packing, other.count)
