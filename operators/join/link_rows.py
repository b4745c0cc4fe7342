"""Turns a link's alignment steps into its rows: frames, scores and incidents."""

from collections.abc import Iterator, Sequence

from vqstream.schemas.results import Link, Row, Status

from ..incidents.faults import is_black
from ..settings import ChannelSettings
from .align.side import Step
from .buffer.skew import skew_note
from .buffer.timeline import Timeline
from .decider import Decider
from .link_state import PROCESSED, REFERENCE, LinkState
from .score.decision import Slot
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
        self._link, self._state = link, state
        self._timelines, self._scoring = timelines, scoring
        self._decider = Decider(link, settings, state, timelines)

    def apply(self, steps: Sequence[Step], cause: Cause | None = None) -> Iterator[Row]:
        for start in range(0, len(steps), STEPS_AT_ONCE):
            some = steps[start : start + STEPS_AT_ONCE]
            skew = (skew_note(self._link, self._state.skew_ms),) if self._state.skew_ms else ()
            if span := self._matched_span(some):
                yield from self._scoring.add_span(span, skew)
                continue
            decisions = list(map(self._decider.decide, some))
            yield from self._scoring.add(decisions, skew)
            for decision in decisions:
                yield from self._decider.note(decision, cause)
            self._state.decided_us = decisions[-1].slot.time_us

    def close_incidents(self) -> Iterator[Row]:
        yield from self._state.incidents.close(self._link)
        yield from self._state.blackout.close(self._link)
        yield from self._state.freeze.close(self._link)
        self._state.freeze.held = None

    def _matched_span(self, steps: Sequence[Step]) -> MatchedSpan | None:
        """Takes the steps all at once, where they are matches that can neither open nor end an incident."""
        state, count = self._state, len(steps)
        if (
            state.in_picture_fault
            or not self._scoring.takes_spans
            or any(step.status is not Status.MATCHED for step in steps)
        ):
            return None
        reference_at, processed_at = (cursor.frame for cursor in state.cursors)
        reference = self._timelines[REFERENCE].frames(reference_at, reference_at + count)
        processed = self._timelines[PROCESSED].frames(processed_at, processed_at + count)
        first = self._decider.matched(
            Slot(Status.MATCHED, reference_at, processed_at, reference[0].time_us), reference[0], processed[0], None
        )
        certain = [step.certain if self._decider.by_content else None for step in steps]
        span = first.offset_frames == state.incidents.offset_frames and MatchedSpan.of(
            first, (reference, processed), certain
        )
        if not span:
            return None
        if self._decider.finds_freezes and not state.freeze.passes(*span.signatures):
            return None
        for cursor in state.cursors:
            cursor.frame += count
        self._decider.note_match(span.slots[-1], reference[-1], processed[-1])
        state.decided_us, state.blackout.source_black = reference[-1].time_us, is_black(reference[-1].signature)
        return span
