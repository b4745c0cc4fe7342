"""The join of one channel: feeds its nodes' records to its links, and bounds what they hold."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from vqstream.schemas.errors import InputError, RecordError
from vqstream.schemas.events import EventKind
from vqstream.schemas.features import FeatureBatch, Tick
from vqstream.schemas.results import EventRow, Link, PendingFault, Row

from ..models.catalogue import method_for
from ..settings import ChannelSettings
from .attribution import Attribution, last_incidents
from .buffer.clock import ChannelClock
from .buffer.sequencer import OrderedRecord, RecordArrival, Sequencer, SequencerState
from .buffer.timeline import Timeline, TimelineState
from .checkpoint import STATE, JoinState
from .link import LinkJoin
from .link_state import LinkState
from .score.full_reference import Pictures, no_pictures

_TICKS = ""  # the clock's name for the workers, which no node can have


class JoinView(NamedTuple):
    """What alarms read of a join. They change none of it."""

    clock: ChannelClock
    timelines: Mapping[str, Timeline]
    links: Sequence[LinkJoin]
    """Those between two nodes."""
    one_node_links: Sequence[LinkJoin]
    blame: Attribution
    pictures: Pictures


class ChannelJoin:
    def __init__(
        self, channel: str, settings: ChannelSettings, saved: str | None = None, pictures: Pictures = no_pictures
    ) -> None:
        """With a `saved` state, call `refill` before anything else. Only full-reference models call `pictures`."""
        self.channel, self._settings, self._pictures = channel, settings, pictures
        self._state = state = STATE.load(saved) if saved else JoinState()
        self._sequencers = {
            node: Sequencer(
                state.sequencers.setdefault(node, SequencerState()),
                patience_ms=settings.patience_ms,
                grace_ms=round(1000 * settings.grace_s),
            )
            for node in settings.nodes
        }
        self._timelines = {
            node: Timeline(state.timelines.setdefault(node, TimelineState(last_seen_ms=state.clock.now_ms)))
            for node in settings.nodes
        }
        paired = settings.model_copy(update={"models": settings.models_needing("features", "pictures")})
        self._links = [self._link(paired, *ends) for ends in settings.topology.links]
        links = tuple(self._links)
        if models := settings.models_needing("one node"):
            alone = settings.model_copy(update={"models": models, "align": "off"})
            self._links += [self._link(alone, node, node) for node in settings.nodes]
        blame = Attribution(settings, state.blame, links)
        self.view = JoinView(state.clock, self._timelines, links, self._links[len(links) :], blame, pictures)
        state.sequencers = {node: sequencer.state for node, sequencer in self._sequencers.items()}
        state.timelines = {node: timeline.state for node, timeline in self._timelines.items()}
        before = {Link(channel, *name.split()): link for name, link in state.links.items()}
        state.unwritten += last_incidents(before, kept={link.link for link in self._links})
        state.links = {" ".join(link.link.ends): link.state for link in self._links}

    def feed(self, record: FeatureBatch | Tick, offset: int, stamp_ms: int, *, hurry: bool = False) -> list[Row]:
        """Take the log's next record, with its offset and timestamp. A RecordError leaves the join as it was.

        `hurry` says that any earlier records of its node that have not come, never will.
        """
        clock = self._state.clock
        if isinstance(record, Tick):
            clock.advance(_TICKS, stamp_ms)
        else:
            self._check(record)
            self._sequencers[record.node].check(record, clock.now_ms)
            video_ms = record.raster.timebase.duration_us(len(record.labels)) / 1000
            clock.advance(record.node, stamp_ms, video_ms, live=record.live)
            arrival = RecordArrival(offset, clock.now_ms)
            if self._sequencers[record.node].pass_through(record, clock.now_ms):
                self._timelines[record.node].append(OrderedRecord(arrival, record, 0))
            else:
                self._sequencers[record.node].admit(arrival, record)
            self._timelines[record.node].state.last_seen_ms = clock.now_ms
            if lags := self._state.lags.add(record, clock, self._settings):
                for link in self.view.links:
                    link.note_lags(lags)
        if self._is_waiting():
            return []
        rows = list(self._advance(hurried=record.node if hurry and not isinstance(record, Tick) else None))
        while self._is_full():
            rows += self._shed()
        unwritten, self._state.unwritten = self._state.unwritten, []
        return [*unwritten, *self.view.blame.assign(rows)]

    @property
    def unsettled(self) -> bool:
        """Whether a tick could bring more rows."""
        waiting = any(sequencer.batches for sequencer in self._sequencers.values())
        return waiting or bool(self._state.unwritten) or any(link.unsettled for link in self._links)

    @property
    def size(self) -> int:
        """Bytes of features held."""
        waiting = sum(sequencer.size for sequencer in self._sequencers.values())
        return waiting + sum(timeline.size for timeline in self._timelines.values())

    def backlog_s(self, node: str) -> float:
        """Seconds of a node's pictures that some link has yet to decide."""
        timeline = self._timelines[node]
        pending = max(link.pending(end) for link, end in self._ends(node))
        return pending / float(timeline.frame(timeline.end - 1).timebase.rate) if pending else 0

    def start_mid_run(self) -> None:
        """Before the first record: the nodes' earlier records went into another log, and are not waited for."""
        for sequencer in self._sequencers.values():
            sequencer.state.mid_run = True

    def take_pending_faults(self) -> list[PendingFault]:
        """Those found since the last call. A live link in a fault has one each second, in place of rows."""
        faults = []
        for link in self._links:
            if link.pending_fault:
                faults.append(link.pending_fault)
                link.pending_fault = None
        return faults

    def open_events(self, link: Link) -> list[EventRow]:
        return [event for each in self._links if each.link == link for event, _ in each.open_events()]

    def save(self) -> str:
        """The decisions so far, without the features."""
        return STATE.dump(self._state)

    def needed_offsets(self) -> set[int]:
        """The records whose features a saved state leaves out."""
        held = {held.offset for timeline in self._timelines.values() for held in timeline.state.held}
        return held | {arrival.offset for state in self._state.sequencers.values() for arrival in state.waiting}

    def refill(self, batches: Mapping[int, FeatureBatch]) -> None:
        """Give back the records at `needed_offsets`."""
        for timeline in self._timelines.values():
            for held in timeline.state.held:
                timeline.lay_out(held, batches[held.offset])
        for sequencer in self._sequencers.values():
            sequencer.refill(batches)

    def _link(self, settings: ChannelSettings, from_node: str, to_node: str) -> LinkJoin:
        reference, processed = self._timelines[from_node], self._timelines[to_node]
        state = self._state.links.get(f"{from_node} {to_node}") or LinkState.starting(reference.state, processed.state)
        link = Link(self.channel, from_node, to_node)
        return LinkJoin(link, settings, state, self._state.clock, (reference, processed), self._pictures)

    def _ends(self, node: str) -> list[tuple[LinkJoin, int]]:
        return [(link, end) for link in self._links for end in (0, 1) if link.link[1 + end] == node]

    def _check(self, batch: FeatureBatch) -> None:
        if batch.node not in self._timelines:
            raise RecordError(f"{batch.node!r} is not among the nodes of {self.channel} in this worker's configuration")
        for spec, payloads in batch.features.items():
            if spec.model in self._settings.models:
                try:
                    method = method_for(spec)
                except InputError:  # each link reports that once, as a mismatch
                    continue
                if not all(map(method.accepts, payloads)):
                    raise RecordError(f"a {spec.model} payload does not fit its parameters")

    def _is_waiting(self) -> bool:
        """Whether all is in order, and nothing can be decided until more frames have come."""
        out_of_order = any(sequencer.batches for sequencer in self._sequencers.values())
        if out_of_order or self._state.unwritten or self._state.blame.held or self._is_full():
            return False
        return all(link.is_waiting() for link in self._links)

    def _is_full(self) -> bool:
        return self.size > 1e6 * self._settings.max_buffer_mb

    def _advance(self, hurried: str | None = None) -> Iterator[Row]:
        for node, sequencer in self._sequencers.items():
            for record in sequencer.release(self._state.clock.now_ms, hurry=node == hurried):
                yield from _holes(record)
                self._timelines[node].append(record)
        for link in self._links:
            if not link.is_waiting():
                yield from link.with_runs(link.advance())
        for node in self._timelines:
            self._forget(node, min(link.oldest_needed(end) for link, end in self._ends(node)))

    def _forget(self, node: str, before_frame: int) -> None:
        self._timelines[node].forget(before_frame, min(link.state.cursors[end].run for link, end in self._ends(node)))

    def _shed(self) -> Iterator[Row]:
        """Make room: stop waiting for records that are out of order, or else let go of the fullest node's oldest."""
        for node, sequencer in self._sequencers.items():
            if sequencer.batches:
                yield from self._advance(hurried=node)
                return
        node, timeline = max(self._timelines.items(), key=lambda item: item[1].size)
        end_of_oldest = timeline.state.start + timeline.state.held[0].frames
        cause = (
            EventKind.OVERFLOW,
            f"{node} ran further ahead than max_buffer_mb = {self._settings.max_buffer_mb:g} can hold",
        )
        for link, end in self._ends(node):
            yield from link.with_runs(link.abandon(end, end_of_oldest, cause))
        self._forget(node, end_of_oldest)


def _holes(record: OrderedRecord) -> Iterator[EventRow]:
    """Frames that a node had and the join will not see. No link is to blame, so the node is at both ends."""
    batch = record.batch
    timebase = batch.raster.timebase
    before, dropped = batch.dropped + record.lost, batch.dropped - batch.unusable
    for kind, frames, details in (
        (
            EventKind.GAP,
            record.lost,
            f"records from {batch.node} are not in the topic: lost on the way, or to retention",
        ),
        (EventKind.BAD_FRAME, batch.unusable, f"pictures from {batch.node} are missing or faulty in the frames topic"),
        (EventKind.TAP_DROP, dropped, f"the tap at {batch.node} could not keep up with its input, or reach Kafka"),
    ):
        if frames > 0:
            start_us = max(0, batch.time_us - timebase.duration_us(before))
            timecode = timebase.format(batch.labels[0] - before) if batch.labels else None
            end_us = min(start_us + timebase.duration_us(frames), batch.time_us)
            link = Link(batch.channel, batch.node, batch.node)
            yield EventRow(link, start_us, timecode, end_us, kind, frames, details, runs=(batch.run,))
        before -= frames
