"""Turns a link's alignment steps into its rows: frames, scores and incidents."""

from collections.abc import Iterator, Sequence

from vqstream.schemas.results import Link, Row, Status

from ..incidents.faults import is_black
from ..settings import ChannelSettings
from .align.labels import both_labelled
from .align.side import Step
from .buffer.skew import skew_note
from .buffer.timeline import Frame, Timeline
from .link_state import PROCESSED, REFERENCE, LinkState
from .score.decision import Decision, Slot
from .score.events import Cause
from .score.matched_span import MatchedSpan
from .score.scorer import Scorer

STEPS_AT_ONCE = 250


class LinkRows:
    """Each step that it applies moves the link's cursors past that step's frames."""

    def __init__(
        self,
        link: Link,
        settings: ChannelSettings,
        state: LinkState,
        timelines: tuple[Timeline, Timeline],
        scoring: Scorer,
    ) -> None:
        self._link, self._settings, self._state = link, settings, state
        self._timelines, self._scoring = timelines, scoring
        self._by_content = settings.align in ("auto", "content")

    def apply(self, steps: Sequence[Step], cause: Cause | None = None) -> Iterator[Row]:
        for start in range(0, len(steps), STEPS_AT_ONCE):
            some = steps[start : start + STEPS_AT_ONCE]
            skew = (skew_note(self._link, self._state.skew_ms),) if self._state.skew_ms else ()
            if span := self._matched_span(some):
                yield from self._scoring.add_span(span, skew)
                continue
            decisions = list(map(self._decide, some))
            yield from self._scoring.add(decisions, skew)
            incidents, blackout = self._state.incidents, self._state.blackout
            for decision in decisions:
                if cause or not incidents.is_quiet(decision):
                    yield from incidents.note(self._link, decision, cause)
                yield from blackout.note(self._link, decision, self._settings.alarms.min_duration_s)
            self._state.decided_us = decisions[-1].slot.time_us

    def close_incidents(self) -> Iterator[Row]:
        yield from self._state.incidents.close(self._link)
        yield from self._state.blackout.close(self._link)

    def _matched_span(self, steps: Sequence[Step]) -> MatchedSpan | None:
        """Takes the steps all at once, where they are matches that can neither open nor end an incident."""
        state, count = self._state, len(steps)
        in_fault = state.incidents.open or state.blackout.open
        if in_fault or not self._scoring.takes_spans or any(step.status is not Status.MATCHED for step in steps):
            return None
        reference_at, processed_at = (cursor.frame for cursor in state.cursors)
        reference = self._timelines[REFERENCE].frames(reference_at, reference_at + count)
        processed = self._timelines[PROCESSED].frames(processed_at, processed_at + count)
        first = self._matched(
            Slot(Status.MATCHED, reference_at, processed_at, reference[0].time_us), reference[0], processed[0], None
        )
        certain = [step.certain if self._by_content else None for step in steps]
        span = first.offset_frames == state.incidents.offset_frames and MatchedSpan.of(
            first, (reference, processed), certain
        )
        if not span:
            return None
        for cursor in state.cursors:
            cursor.frame += count
        self._note_match(span.slots[-1], reference[-1], processed[-1])
        state.decided_us, state.blackout.source_black = reference[-1].time_us, is_black(reference[-1].signature)
        return span

    def _decide(self, step: Step) -> Decision:
        state = self._state
        reference_at, reference = self._use(REFERENCE) if step.reference else (None, None)
        processed_at, processed = self._use(PROCESSED) if step.processed else (None, None)
        unseen = (reference and not reference.seen) or (processed and not processed.seen)
        status = Status.UNSEEN if unseen else step.status
        if reference is None:
            assert processed is not None
            return Decision(
                Slot(status, None, processed_at, max(0, processed.time_us - state.delay_us)), None, processed
            )
        slot = Slot(status, reference_at, processed_at, reference.time_us)
        if processed is None or status is not Status.MATCHED:
            return Decision(slot, reference, processed)
        self._note_match(slot, reference, processed)
        return self._matched(slot, reference, processed, step.certain if self._by_content else None)

    def _matched(self, slot: Slot, reference: Frame, processed: Frame, certain: bool | None) -> Decision:
        if self._link.from_node == self._link.to_node:
            return Decision(slot, reference, processed)
        offset = self._state.lock.offset(reference, processed)
        aligned_by = self._state.lock.found_by(
            self._settings.align, offset if both_labelled(reference, processed) else None
        )
        return Decision(slot, reference, processed, offset, aligned_by, certain)

    def _note_match(self, slot: Slot, reference: Frame, processed: Frame) -> None:
        if self._link.from_node != self._link.to_node:
            assert slot.reference is not None and slot.processed is not None
            self._state.pair, self._state.delay_us = (
                (slot.reference, slot.processed),
                processed.time_us - reference.time_us,
            )

    def _use(self, end: int) -> tuple[int, Frame]:
        cursor = self._state.cursors[end]
        cursor.frame += 1
        return cursor.frame - 1, self._timelines[end].frame(cursor.frame - 1)
