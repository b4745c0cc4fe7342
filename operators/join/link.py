"""The join of one link: waits until its frames can be decided, and gives each exactly one status."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link, PendingFault, Row, Status
from vqstream.schemas.times import MAX_TIME_US

from ..incidents.blame import inherits
from ..incidents.faults import describe_silence, is_black
from ..settings import ChannelSettings
from .align.aligner import Lock, align
from .align.expiry import Expired, Leftover
from .align.labels import both_labelled, numberings
from .align.overlap import before_recording, before_restart
from .align.side import Side, Step, count_matches, processed_only, reference_only
from .buffer.clock import ChannelClock
from .buffer.mapped_timeline import comparable
from .buffer.skew import Timing, revised_skew_ms
from .buffer.timeline import Timeline
from .link_rows import STEPS_AT_ONCE, LinkRows
from .link_state import PROCESSED, REFERENCE, LinkState
from .provisional import Provisional, decide_provisionally
from .score.events import Cause
from .score.full_reference import Pictures
from .score.scorer import Scorer

_ONLY = (reference_only, processed_only)
_CATCH_UP_SPEED = 2
"""How many pairs of pictures a live link that is behind may score for each frame that comes."""


class LinkJoin:
    def __init__(
        self,
        link: Link,
        settings: ChannelSettings,
        state: LinkState,
        clock: ChannelClock,
        timelines: tuple[Timeline, Timeline],
        pictures: Pictures,
    ) -> None:
        self.link, self.state = link, state
        self._settings, self._clock = settings, clock
        self._timelines = timelines
        self.compared = timelines
        """The timelines as alignment sees them, in the two runs that last met."""
        self._compared_runs: tuple[int, int] | None = None
        self._scoring = Scorer(link, settings, state.scoring, timelines, pictures)
        self._rows = LinkRows(link, settings, state, timelines, self._scoring)
        self._fetches = bool(settings.models_needing("pictures"))
        self._resumed = False
        self._patience_ms = settings.patience_ms
        self._awaited = 0
        """The end that the processed timeline must reach before the aligner can go on."""
        self.pending_fault: PendingFault | None = None
        """Set by each round of alignment that ends in a fault, for whoever takes it."""
        if state.align not in (None, settings.align):
            state.lock, state.pair, state.incidents.offset_frames = Lock(), None, None
        state.align = settings.align

    @property
    def unsettled(self) -> bool:
        """Whether time alone could bring more rows."""
        state = self.state
        return bool(self.pending(REFERENCE) or self.pending(PROCESSED) or state.scoring.count or state.in_picture_fault)

    def open_events(self) -> Iterator[tuple[EventRow, bool]]:
        return self.state.open_events(self.link)

    def note_lags(self, lags: Mapping[str, int]) -> None:
        """Revise the skew, if both ends have a steady lag."""
        state, (_, from_node, to_node) = self.state, self.link
        if from_node not in lags or to_node not in lags:
            return
        # A tap that answers the node before it keeps its records back for up to half the longest delay.
        answering = any(each.size and each.frame(each.end - 1).batch.answers for each in self._timelines)
        kept_back_ms = round(500 * self._settings.max_delay_s) if answering else 0
        skew_ms = revised_skew_ms(state.skew_ms, lags[from_node] - lags[to_node], kept_back_ms)
        if state.pair is None or state.expired:  # no match will bring the delay up to date
            state.delay_us += 1000 * (skew_ms - state.skew_ms)
        state.skew_ms = skew_ms

    @property
    def live(self) -> bool:
        return self._side(REFERENCE).live

    @property
    def labelled(self) -> bool:
        """Whether both ends' latest frames have timecode."""
        return both_labelled(*(timeline.frame(timeline.end - 1) for timeline in self._timelines))

    def decide_provisionally(self, end: int) -> Provisional:
        return decide_provisionally(self.link, self._settings, self.state, self.compared, self._timing, end)

    def pending(self, end: int) -> int:
        return self._timelines[end].end - self.state.cursors[end].frame

    def oldest_needed(self, end: int) -> int:
        """The first frame at one end that an open window or the aligner may still look at."""
        numbers = (slot.processed if end else slot.reference for slot in self.state.scoring.slots)
        in_windows = (number for number in numbers if number is not None)
        cursor = self.state.cursors[end].frame
        return min(next(in_windows, cursor), cursor - self.unsettled)

    def with_runs(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Each row with the tap runs that are current as it is made."""
        for row in rows:
            runs = (each.run(cursor.run) for each, cursor in zip(self._timelines, self.state.cursors, strict=True))
            yield replace(row, runs=tuple(run.id for run in runs if run))

    def is_waiting(self) -> bool:
        """Whether `advance` would do nothing: the aligner still lacks frames, and neither end has stopped."""
        if self._timelines[PROCESSED].end >= self._awaited:
            return False
        for timeline, cursor in zip(self._timelines, self.state.cursors, strict=True):
            run = timeline.run(cursor.run)
            if not run or run.ending or self._is_silent(timeline):
                return False
        return True

    def advance(self) -> Iterator[Row]:
        """Decide all that can be decided now."""
        state = self.state
        if not self._resumed:
            self._resumed = True
            yield from self._scoring.follow_settings()
        while True:
            self._awaited = 0
            before = [(cursor.run, cursor.frame) for cursor in state.cursors]
            # A full-reference model may look at the reference picture after a pair.
            yield from self._step(self._side(REFERENCE, spare=int(self._fetches)), self._side(PROCESSED))
            if before == [(cursor.run, cursor.frame) for cursor in state.cursors]:
                return

    def abandon(self, end: int, before_frame: int, cause: Cause) -> Iterator[Row]:
        """Let go of one end's frames up to a number, whether or not their partners have come."""
        cursor, self._awaited = self.state.cursors[end], 0
        while cursor.frame < before_frame:
            if count := min(self._side(end).pending, before_frame - cursor.frame):
                yield from self._expire(end, count, Status.UNSEEN, cause)
            else:
                yield from self._leave_run(end)
        yield from self._scoring.close_windows()

    @property
    def _own_delay_us(self) -> int:
        """Without the skew. 0 where a skew that has yet to be measured makes it absurd."""
        delay_us = self.state.delay_us - 1000 * self.state.skew_ms
        return delay_us if 0 < delay_us <= 1000 * self._patience_ms else 0

    @property
    def _timing(self) -> Timing:
        return Timing(bool(self.state.skew_ms), self._own_delay_us)

    def _side(self, end: int, spare: int = 0) -> Side:
        timeline = self.compared[end]
        return Side(timeline, self.state.cursors[end], silent=self._is_silent(timeline), spare=spare)

    def _is_silent(self, timeline: Timeline) -> bool:
        return self._clock.waited_ms(timeline.state.last_seen_ms) > self._patience_ms

    def _step(self, *sides: Side) -> Iterator[Row]:
        state = self.state
        reference, processed = sides
        if late := self._late(sides):
            yield from self._rows.apply(late)
        elif reference.pending and processed.pending:
            if self._compared_runs != (runs := (reference.run, processed.run)):
                self._compared_runs, self.compared = runs, comparable(self._timelines, reference.head, processed.head)
                reference, processed = self._side(REFERENCE, spare=int(self._fetches)), self._side(PROCESSED)
            if not state.met and (unseen := self._before_the_other(reference, processed)):
                yield from self._rows.apply(unseen)
                return
            if not (state.met and state.numbering):
                self._meet(reference, processed)
            yield from self._rows.apply(self._align(reference, processed))
        elif reference.pending or processed.pending:
            yield from self._step_alone(REFERENCE if reference.pending else PROCESSED, sides)
        elif reference.final and processed.final:
            yield from self._scoring.close_windows()
            yield from self._rows.close_incidents()
            # A run that ended alone is remembered, so that frames which come for it later are known as late.
            for end in (REFERENCE, PROCESSED):
                if sides[end].succeeded or (sides[end].closed and sides[1 - end].closed):
                    yield from self._leave_run(end)
        else:
            for end in (REFERENCE, PROCESSED):
                late_recording = sides[end].closed and state.leftover and EventKind.LATE in state.incidents.open
                if late_recording or (sides[end].succeeded and not self._outlasts(sides[1 - end], sides[end])):
                    yield from self._leave_run(end)

    def _before_the_other(self, reference: Side, processed: Side) -> list[Step]:
        """Of two runs that have yet to meet: one's frames from before the other began."""
        state = self.state
        for only, side, other, sign in zip(_ONLY, (reference, processed), (processed, reference), (1, -1), strict=True):
            count = before_recording(side, other)
            if side.live and other.live and state.incidents.offset_frames is not None:
                count = before_restart(side, other, sign * state.delay_us, sign * self._own_delay_us)
            if count:
                return only(Status.UNSEEN, count)
        return []

    def _meet(self, reference: Side, processed: Side) -> None:
        state, labels = self.state, numberings(reference.head, processed.head)
        if not state.met and labels != state.numbering:
            state.incidents.offset_frames = None
        state.met, state.numbering, state.leftover = True, labels, None

    def _align(self, reference: Side, processed: Side) -> list[Step]:
        """A long search leaves many seconds of pictures to score. All at once, they would hold up every alarm."""
        state, arrived = self.state, self._timelines[PROCESSED].end
        paced = self._fetches and all(side.live and not side.final for side in (reference, processed))
        if paced and arrived < state.rests_until:
            return []
        looked_at = state.lock.content.looked_at
        steps = align(self._settings, state.lock, reference, processed, self._timing)
        if not steps and not state.expired and processed.lacking:
            self._awaited = arrived + processed.lacking
        if processed.live and state.lock.content.looked_at != looked_at:
            self.pending_fault = self._find_pending_fault(processed, used=sum(step.processed for step in steps))
        if paced:
            state.rests_until = arrived + count_matches(steps) // _CATCH_UP_SPEED
        return steps

    def _find_pending_fault(self, processed: Side, used: int) -> PendingFault | None:
        unplaced = self.state.lock.content.unplaced
        if len(unplaced) < processed.head.timebase.frames(self._settings.alarms.min_duration_s):
            return None
        (frame,) = processed.peek(used + len(unplaced) - 1, used + len(unplaced))
        kind = EventKind.BLACK if is_black(frame.signature) else EventKind.FREEZE if unplaced[-1] else EventKind.NO_LOCK
        time_us = max(0, frame.time_us - self.state.delay_us)
        return PendingFault(self.link, time_us, frame.timebase.format(frame.label), kind) if frame.seen else None

    def _step_alone(self, end: int, sides: Sequence[Side]) -> Iterator[Row]:
        """One end has frames, and the other has none."""
        state, side, other = self.state, sides[end], sides[1 - end]
        if self._outlasts(side, other):
            if not side.live:
                first_us = state.leftover.first_us if state.leftover else side.head.time_us
                state.leftover = Leftover(end == REFERENCE, first_us, side.last.time_us)
            yield from self._rows.apply(state.lock.remainder(side.pending, on_reference=end == REFERENCE))
        elif other.succeeded:
            yield from self._leave_run(1 - end)
        elif not state.met and state.leftover and state.leftover.covers(side.head, on_reference=end == REFERENCE):
            node, other_node = self.link.ends[end], self.link.ends[1 - end]
            cure = f"tap the recordings of {node} before the longer one of {other_node}"
            cause = EventKind.LATE, f"a recording came after its stretch of {other_node} had been decided: {cure}"
            yield from self._rows.apply(_ONLY[end](Status.LATE, side.pending), cause)
        elif other.silent:
            patience_ms = self._patience_ms
            frames = side.peek(0, STEPS_AT_ONCE)
            overdue = list(takewhile(lambda frame: self._clock.waited_ms(frame.arrival_ms) > patience_ms, frames))
            watched = end == REFERENCE and not self._timelines[PROCESSED].state.stopped
            cause = EventKind.SILENT_NODE, describe_silence(self.link.ends[1 - end], patience_ms)
            if overdue:
                yield from self._expire(end, len(overdue), Status.MISSING if watched else Status.UNSEEN, cause)
                topology, ends = self._settings.topology, self.link.ends
                hops_into_silence = topology.hops_to(self.link.from_node) if end == PROCESSED else ()
                if any(inherits(topology, ends, hop, passed_on=True) for hop in hops_into_silence):
                    state.incidents.open[EventKind.SILENT_NODE].first_link = False
        elif other.closed:
            yield from self._scoring.close_windows()

    def _outlasts(self, side: Side, other: Side) -> bool:
        """Whether `other`'s input has run out, so that the rest of `side` can have no partners.

        A live feed that goes on is not written off: the other tap may be about to start again. Nor is a side whose
        times run on into the other's next run.
        """
        if not (self.state.met and other.finished and (side.closed or not side.live)):
            return False
        successor, due = other.successor, side.head if side.pending else side.previous
        if successor is None or due is None:
            return True
        first_us = self.state.leftover.first_us if self.state.leftover else due.time_us
        last_us = (side.last if side.pending else due).time_us if side.closed else MAX_TIME_US
        return not first_us <= successor.time_us <= last_us

    def _late(self, sides: Sequence[Side]) -> list[Step]:
        state = self.state
        if (expired := state.expired) is None:
            return []
        end = PROCESSED if expired.on_reference else REFERENCE
        offset = (state.incidents.offset_frames or 0) + (state.lock.bias or 0)
        frames = sides[end].peek(0, STEPS_AT_ONCE)
        late = list(takewhile(lambda frame: expired.covers(frame, offset, state.delay_us), frames))
        if frames and not late:
            state.expired = None
        return _ONLY[end](Status.LATE, len(late))

    def _expire(self, end: int, count: int, status: Status, cause: Cause) -> Iterator[Row]:
        state, frames = self.state, self._side(end).peek(0, count)
        if state.expired is None or state.expired.on_reference != (end == REFERENCE):
            state.expired = Expired.starting_at(frames[0], on_reference=end == REFERENCE)
        state.expired.extend(frames[-1])
        state.lock.loosen()
        yield from state.blackout.close(self.link)
        yield from state.freeze.close(self.link)
        yield from self._rows.apply(_ONLY[end](status, count), cause)

    def _leave_run(self, end: int) -> Iterator[Row]:
        state = self.state
        yield from self._scoring.end_run()
        yield from self._rows.close_incidents()
        if not self._side(end).live:  # one recording's delay says nothing of the next one's
            state.delay_us = 0
        state.cursors[end].run += 1
        state.met, state.lock, state.pair = False, Lock(), None
        if state.expired and state.expired.on_reference == (end == REFERENCE):
            state.expired = None
