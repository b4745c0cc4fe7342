"""Extracts feature records from one partition of the frames topic, with the same extractors as a tap.

Each frame gives one record, which depends on the log alone. So a worker that takes over repeats the last records
exactly, and the join drops them. A checkpoint holds offsets: pictures and chunks are read again.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from vqstream.operators.calibration.correction import unshifted
from vqstream.operators.calibration.profiles import Profiles, Schedule
from vqstream.operators.extract.extractor import Extractor
from vqstream.operators.extract.reassembly import AssembledFrame, ChunkFault, Reassembler, ReassemblerState, fault_in
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.checkpoints import Checkpoint
from vqstream.schemas.datum import Record
from vqstream.schemas.errors import InputError, RecordError, ServiceError
from vqstream.schemas.features import FeatureBatch, FramePlace
from vqstream.schemas.frames import FrameChunk, FrameCodec, FrameHeader, reassemble
from vqstream.schemas.state import StateCodec

from ..frames.fetcher import FrameFetcher
from ..frames.payload import JPEG_NOTE, decode
from ..kafka.reader import Entry

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _NodeState:
    rejoiner: ReassemblerState = field(default_factory=ReassemblerState)
    form: str = ""
    """The run and format of the latest frame."""
    history: list[FramePlace] = field(default_factory=list)
    schedule: Schedule | None = None


def _upgrade_v1(state: Any) -> None:
    for node in state.values():
        node["rejoiner"]["replaced"] = {}


STATE = StateCodec("extract", dict[str, _NodeState], _upgrade_v1)


class LogExtraction:
    def __init__(
        self, channels: Mapping[str, ChannelSettings], partition: int, fetcher: FrameFetcher, saved: Checkpoint | None
    ) -> None:
        self._nodes: dict[str, dict[str, _NodeExtractor]] = {}
        for channel, settings in channels.items():
            states = STATE.load(saved.channels.get(channel, "{}") if saved else "{}")
            self._nodes[channel] = {
                node: _NodeExtractor(settings, partition, fetcher, states.get(node, _NodeState()))
                for node in settings.nodes
            }

    def feed(self, entry: Entry, record: Record) -> list[FeatureBatch | ChunkFault]:
        """Raises RecordError where the record is no chunk of a known node. Other faults come with the results."""
        if not isinstance(record, FrameChunk):
            raise RecordError(f"a {type(record).__name__} does not belong on the frames topic")
        channel, node = record.header.channel, record.header.node
        if node not in self._nodes.get(channel, ()):
            raise RecordError(f"{channel}/{node} is not in this worker's configuration")
        if entry.key != channel.encode():
            raise RecordError(f"the record's key is not its channel, {channel!r}, so it may be in the wrong partition")
        return list(self._nodes[channel][node].feed(entry.offset, record))

    def checkpoint(self, log_id: str, next_offset: int) -> Checkpoint:
        texts = {
            channel: STATE.dump(states)
            for channel, nodes in self._nodes.items()
            if (states := {name: node.state for name, node in nodes.items() if node.state != _NodeState()})
        }
        needed = (offset for nodes in self._nodes.values() for node in nodes.values() for offset in node.offsets())
        return Checkpoint(log_id, min(needed, default=next_offset), next_offset, texts)


class _NodeExtractor:
    def __init__(self, settings: ChannelSettings, partition: int, fetcher: FrameFetcher, state: _NodeState) -> None:
        self._settings, self._partition, self._fetcher, self.state = settings, partition, fetcher, state
        self._reassembler = Reassembler(state.rejoiner)
        self._reassembler.refill(fetcher.chunks(partition, sorted(self._reassembler.needed_offsets())))
        self._extractor: Extractor | None = None

    def offsets(self) -> set[int]:
        return self._reassembler.needed_offsets() | {offset for place in self.state.history for offset in place.offsets}

    def feed(self, offset: int, chunk: FrameChunk) -> Iterator[FeatureBatch | ChunkFault]:
        size, limit = chunk.packing.raw_bytes(chunk.header.raster), self._settings.max_buffer_mb
        if size > 1e6 * limit and not chunk.header.ending:
            yield fault_in(chunk, offset, f"its picture takes {size / 1e6:.1f} MB, past max_buffer_mb = {limit:g}")
            return
        for item in self._reassembler.add(offset, chunk):
            if isinstance(item, ChunkFault):
                yield item
                continue
            try:
                batch = self._extract(item)
            except (ServiceError, MemoryError):
                raise
            except Exception as error:
                if not isinstance(error, InputError):  # it would stop every worker that took the partition
                    log.exception("the extraction of %s/%s failed", chunk.header.channel, chunk.header.node)
                self._extractor = None
                yield fault_in(chunk, item.offsets[0], str(error) if isinstance(error, InputError) else repr(error))
            else:
                yield from self._reassembler.accept(chunk)
                yield batch

    def _extract(self, frame: AssembledFrame) -> FeatureBatch:
        header, packing, state = frame.chunks[0].header, frame.chunks[0].packing, self.state
        picture = None if header.ending else decode(header, packing, reassemble(frame.chunks))
        gap = header.index - (state.rejoiner.next_index if header.run == state.rejoiner.run else 0)
        extractor = self._extractor_for(header, header.index - gap)
        extractor.correct(header.shift, header.stretch)
        if gap:
            extractor.drop(gap)
        if picture is None:
            assert header.ending
            (batch,) = extractor.end(header.ending)
            batch = replace(batch, time_us=header.time_us, notes=header.notes, format=header.format)
            self._extractor, state.history = None, []
        else:
            notes = (*header.notes, JPEG_NOTE) if packing.codec is FrameCodec.JPEG else header.notes
            profiles = Profiles.of(picture) if any(header.shift) else None
            (batch,) = (
                extractor.add(unshifted(picture, header.shift), notes, profiles, header.format) + extractor.flush()
            )
            place = FramePlace(self._partition, frame.offsets, packing.checksum)
            batch = replace(batch, pictures=[place])
            recent = [place] if gap else [*state.history, place]
            state.history = recent[max(0, len(recent) - extractor.history) :]
        return replace(batch, unusable=max(0, gap - header.dropped))

    def _extractor_for(self, header: FrameHeader, first: int) -> Extractor:
        state, form = self.state, repr((header.run, header.raster, header.live, header.timecode_source))
        if self._extractor and form == state.form:
            return self._extractor
        extractor = Extractor(
            self._settings,
            channel=header.channel,
            node=header.node,
            run=header.run,
            raster=header.raster,
            live=header.live,
            timecode_source=header.timecode_source,
        )
        if form != state.form:
            state.form, state.history, state.schedule = form, [], extractor.schedule
        frames = filter(None, map(self._fetcher.frame, state.history))
        extractor.resume(first, [unshifted(picture, earlier.shift) for earlier, picture in frames], state.schedule)
        state.schedule, self._extractor = extractor.schedule, extractor
        return extractor
