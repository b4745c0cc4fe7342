"""One partition of the frames topic, turned into feature records by the same extractors as a tap's.

Each frame gives one record, which depends on the log alone. So a worker that takes over repeats its forerunner's last
records exactly, and the join drops them. A checkpoint holds offsets: pictures and chunks are read again.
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
        self._nodes: dict[str, dict[str, _Node]] = {}
        for channel, settings in channels.items():
            states = STATE.load(saved.channels.get(channel, "{}") if saved else "{}")
            self._nodes[channel] = {
                node: _Node(settings, partition, fetcher, states.get(node) or _NodeState()) for node in settings.nodes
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
        heard = {
            channel: states
            for channel, nodes in self._nodes.items()
            if (states := {name: node.state for name, node in nodes.items() if node.state != _NodeState()})
        }
        needed = (offset for nodes in self._nodes.values() for node in nodes.values() for offset in node.offsets())
        texts = {channel: STATE.dump(states) for channel, states in heard.items()}
        return Checkpoint(log_id, min(needed, default=next_offset), next_offset, texts)


class _Node:
    def __init__(self, settings: ChannelSettings, partition: int, fetcher: FrameFetcher, state: _NodeState) -> None:
        self._settings, self._partition, self._fetcher, self.state = settings, partition, fetcher, state
        self._rejoiner = Reassembler(state.rejoiner)
        self._rejoiner.refill(fetcher.chunks(partition, sorted(self._rejoiner.needed_offsets())))
        self._extraction: Extractor | None = None

    def offsets(self) -> set[int]:
        return self._rejoiner.needed_offsets() | {offset for place in self.state.history for offset in place.offsets}

    def feed(self, offset: int, chunk: FrameChunk) -> Iterator[FeatureBatch | ChunkFault]:
        size, limit = chunk.packing.raw_bytes(chunk.header.raster), self._settings.max_buffer_mb
        if size > 1e6 * limit and not chunk.header.ending:
            yield fault_in(chunk, offset, f"its picture takes {size / 1e6:.1f} MB, past max_buffer_mb = {limit:g}")
            return
        for item in self._rejoiner.add(offset, chunk):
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
                self._extraction = None
                yield fault_in(chunk, item.offsets[0], str(error) if isinstance(error, InputError) else repr(error))
            else:
                yield from self._rejoiner.accept(chunk)
                yield batch

    def _extract(self, whole: AssembledFrame) -> FeatureBatch:
        header, packing, state = whole.chunks[0].header, whole.chunks[0].packing, self.state
        picture = None if header.ending else decode(header, packing, reassemble(whole.chunks))
        gap = header.index - (state.rejoiner.next_index if header.run == state.rejoiner.run else 0)
        extraction = self._extraction_for(header, header.index - gap)
        extraction.correct(header.shift, header.stretch)
        if gap:
            extraction.drop(gap)
        if picture is None:
            assert header.ending
            (batch,) = extraction.end(header.ending)
            batch = replace(batch, time_us=header.time_us, notes=header.notes)
            self._extraction, state.history = None, []
        else:
            notes = (*header.notes, JPEG_NOTE) if packing.codec is FrameCodec.JPEG else header.notes
            profiles = Profiles.of(picture) if any(header.shift) else None
            (batch,) = extraction.add(unshifted(picture, header.shift), notes, profiles) + extraction.flush()
            place = FramePlace(self._partition, whole.offsets, packing.checksum)
            batch = replace(batch, pictures=[place])
            recent = [place] if gap else [*state.history, place]
            state.history = recent[max(0, len(recent) - extraction.history) :]
        return replace(batch, unusable=max(0, gap - header.dropped))

    def _extraction_for(self, header: FrameHeader, first: int) -> Extractor:
        state, form = self.state, repr((header.run, header.raster, header.live, header.timecode_source))
        if self._extraction and form == state.form:
            return self._extraction
        extraction = Extractor(
            self._settings,
            channel=header.channel,
            node=header.node,
            run=header.run,
            raster=header.raster,
            live=header.live,
            timecode_source=header.timecode_source,
        )
        if form != state.form:
            state.form, state.history, state.schedule = form, [], extraction.schedule
        frames = filter(None, map(self._fetcher.frame, state.history))
        extraction.resume(first, [unshifted(picture, earlier.shift) for earlier, picture in frames], state.schedule)
        state.schedule, self._extraction = extraction.schedule, extraction
        return extraction
