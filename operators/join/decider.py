"""Turns a link's alignment steps into decisions on its frames, and those into incidents."""

from collections.abc import Iterator

from vqstream.schemas.results import EventRow, Link, Status

from ..settings import ChannelSettings
from .align.labels import both_labelled, keeps_delay
from .align.side import Step
from .buffer.timeline import Frame, Timeline
from .link_state import PROCESSED, REFERENCE, LinkState
from .score.decision import Decision, Slot
from .score.events import Cause


class Decider:
    """Rows come of it with the link's state, and early alarms with a copy."""

    def __init__(
        self, link: Link, settings: ChannelSettings, state: LinkState, timelines: tuple[Timeline, Timeline]
    ) -> None:
        self._link, self._settings, self._state, self._timelines = link, settings, state, timelines
        self._one_node = link.from_node == link.to_node
        self.by_content = settings.align in ("auto", "content")
        self.finds_freezes = not (self.by_content or self._one_node)
        """Whether matched frames may be frozen, because alignment has not looked at them."""

    def decide(self, step: Step) -> Decision:
        """Moves the link's cursors past the step's frames."""
        state = self._state
        reference_at, reference = self._use(REFERENCE) if step.reference else (None, None)
        processed_at, processed = self._use(PROCESSED) if step.processed else (None, None)
        unseen = (reference and not reference.seen) or (processed and not processed.seen)
        status = Status.UNSEEN if unseen else step.status
        if reference is None:
            assert processed is not None
            time_us = max(0, processed.time_us - state.delay_us)
            return Decision(Slot(status, None, processed_at, time_us), None, processed)
        slot = Slot(status, reference_at, processed_at, reference.time_us)
        if processed is None or status is not Status.MATCHED:
            return Decision(slot, reference, processed)
        decision = self.matched(slot, reference, processed, step.certain if self.by_content else None)
        decision = decision._replace(keeps_delay=keeps_delay(reference, processed, state.delay_us))
        self.note_match(slot, reference, processed)
        return decision

    def note(self, decision: Decision, cause: Cause | None = None) -> Iterator[EventRow]:
        """The incidents that a decision ends."""
        state, min_duration_s = self._state, self._settings.alarms.min_duration_s
        if cause or not state.incidents.is_quiet(decision):
            yield from state.incidents.note(self._link, decision, cause)
        yield from state.blackout.note(self._link, decision, min_duration_s)
        if self.finds_freezes:
            yield from state.freeze.note(self._link, decision, min_duration_s)

    def matched(self, slot: Slot, reference: Frame, processed: Frame, certain: bool | None) -> Decision:
        if self._one_node:
            return Decision(slot, reference, processed)
        lock = self._state.lock
        offset = lock.offset(reference, processed)
        aligned_by = lock.found_by(self._settings.align, offset if both_labelled(reference, processed) else None)
        return Decision(slot, reference, processed, offset, aligned_by, certain)

    def note_match(self, slot: Slot, reference: Frame, processed: Frame) -> None:
        if not self._one_node:
            assert slot.reference is not None and slot.processed is not None
            self._state.pair = slot.reference, slot.processed
            self._state.delay_us = processed.time_us - reference.time_us

    def _use(self, end: int) -> tuple[int, Frame]:
        cursor = self._state.cursors[end]
        cursor.frame += 1
        return cursor.frame - 1, self._timelines[end].frame(cursor.frame - 1)
