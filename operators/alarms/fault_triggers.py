"""Sets a live link's triggers for faults of the pictures by the join's incidents, provisional or confirmed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link
from vqstream.schemas.timecode import Timebase

from .trigger import SURE_S, Trigger

_LASTING = (EventKind.BLACK, EventKind.FREEZE, EventKind.NO_LOCK)
_JUMPS = (EventKind.SLIP, EventKind.MISSING)
"""These are over at once, and count when the new offset has held."""
KINDS = (*_LASTING, *_JUMPS)


@dataclass(slots=True)
class FaultTriggers:
    triggers: dict[str, Trigger] = field(default_factory=dict)
    """By kind, or by model for `low_quality`, which the early detector counts itself."""
    cleared_us: dict[str, int] = field(default_factory=dict)
    """By kind: when the last fault ended. The join has yet to confirm it, and so finds it again."""

    @property
    def any_picture_fault(self) -> bool:
        return not self.triggers.keys().isdisjoint(KINDS)

    @property
    def fault_goes_on(self) -> bool:
        """Whether one that has raised an alarm lasted to the latest frame."""
        return any(trigger.fired and not trigger.good for kind, trigger in self.triggers.items() if kind in _LASTING)

    def let_pass(self, frames: int, timebase: Timebase, *, unchanged: bool) -> None:
        """Count new frames as good, until `note` says otherwise, or else as `unchanged` from the last."""
        for kind, trigger in self.triggers.items():
            if unchanged and kind in _LASTING and not trigger.good:
                trigger.bad += frames
                trigger.end_time_us += timebase.duration_us(frames)
            elif kind in KINDS:
                trigger.good += frames

    def note(self, incidents: Sequence[tuple[EventRow, int]], timebase: Timebase, min_duration_s: float) -> None:
        """Each incident comes with the frames since its end."""
        sure, least = timebase.frames(SURE_S), timebase.frames(max(SURE_S, min_duration_s))
        for event, since in _as_alarms(incidents):
            if event.time_us <= self.cleared_us.get(event.kind, -inf) + 1e6 * SURE_S:
                continue
            if event.kind in _LASTING:
                self._set(event, least, event.frames, since)
            elif event.kind == EventKind.SLIP or event.frames >= least:
                self._set(event, sure, min(sure, since), max(0, since - sure))

    def confirm(self, incidents: Sequence[tuple[EventRow, int]], timebase: Timebase) -> None:
        """A row may be the first news of a fault's end, and of the offset that it left."""
        for event, since in _as_alarms(incidents):
            if event.kind == EventKind.SLIP:
                self.note([(event, timebase.frames(SURE_S))], timebase, 0)
            elif (
                (trigger := self.triggers.get(event.kind)) and not trigger.good and event.end_time_us > trigger.time_us
            ):
                trigger.end_time_us, trigger.good = event.end_time_us, since

    def spend(self, link: Link, *names: str) -> Iterator[EventRow]:
        """Remove those of the named triggers that are spent. Yields each that had fired."""
        for name in names:
            if (trigger := self.triggers.get(name)) and trigger.spent:
                del self.triggers[name]
                if trigger.fired:
                    self.cleared_us[name] = trigger.end_time_us
                    yield trigger.event(link)

    def _set(self, event: EventRow, least: int, bad: int, good: int) -> None:
        if (trigger := self.triggers.get(event.kind)) and trigger.fired:
            if event.end_time_us >= trigger.time_us:
                trigger.bad, trigger.good, trigger.end_time_us = max(bad, trigger.bad), good, event.end_time_us
        elif bad >= least or not good:
            start = event.time_us, event.timecode or ""
            self.triggers[event.kind] = Trigger(
                event.kind, None, least, *start, event.details, event.end_time_us, bad, good
            )


def _as_alarms(incidents: Sequence[tuple[EventRow, int]]) -> Iterator[tuple[EventRow, int]]:
    """Another programme is `extra` in the rows, with the right one `missing` beside it. Its alarm is `no_lock`."""
    # A frozen picture that is matched at the wrong end of its freeze slips there and back. The freeze says it all.
    slips = [event.frames for event, _ in incidents if event.kind == EventKind.SLIP]
    if len(slips) == 2 and slips[0] == slips[1] and any(event.kind == EventKind.FREEZE for event, _ in incidents):
        incidents = [(event, since) for event, since in incidents if event.kind not in _JUMPS]
    for event, since in incidents:
        beside = {other.kind: other.frames for other, other_since in incidents if other_since == since}
        if event.kind == EventKind.EXTRA:
            details = f"lock lost: the pictures at {event.link.to_node} are not those at {event.link.from_node}"
            frames = event.frames - beside.get(EventKind.BLACK, 0)
            yield replace(event, kind=EventKind.NO_LOCK, frames=frames, details=details), since
        elif event.kind == EventKind.MISSING:
            yield replace(event, frames=event.frames - beside.get(EventKind.EXTRA, 0)), since
        elif event.kind in KINDS:
            yield event, since
