"""Runs of bad frames as rows of `events`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.results import EventRow, Link, Status

from .decision import Decision

_KINDS = {
    Status.MISSING: ("missing", "pictures from {0} did not reach {1}"),
    Status.REPEATED: ("freeze", "{1} held a picture while {0} moved on"),
    Status.EXTRA: ("extra", "{1} showed pictures that {0} did not"),
    Status.LATE: ("late", "features came after the wait for them had ended: raise max_delay_s if this is usual"),
    Status.UNLOCKED: ("no_lock", "no lock: the pictures at {0} and {1} do not look like the same programme"),
}

Cause = tuple[str, str]
"""An event's kind and details."""


@dataclass(slots=True)
class OpenIncident:
    time_us: int
    timecode: str
    details: str
    end_time_us: int = 0
    frames: int = 0
    least_frames: int = 0
    """Any fewer are no incident."""
    first_link: bool = True

    @property
    def lasting(self) -> bool:
        return self.frames >= self.least_frames

    def row(self, link: Link, kind: str, model: str | None = None) -> EventRow:
        when = self.time_us, self.timecode, self.end_time_us
        return EventRow(link, *when, kind, self.frames, self.details, model, self.first_link)


@dataclass(slots=True)
class Incidents:
    """A link's open incidents by kind. The next matched frame closes them all."""

    open: dict[str, OpenIncident] = field(default_factory=dict)
    offset_frames: int | None = None
    """Of the last matched pair."""

    def is_quiet(self, decision: Decision) -> bool:
        """Whether there is nothing to note, as with nearly every frame."""
        return not self.open and decision.slot.status is Status.MATCHED and decision.offset_frames == self.offset_frames

    def note(self, link: Link, decision: Decision, cause: Cause | None) -> Iterator[EventRow]:
        if decision.slot.status is Status.MATCHED:
            yield from self.close(link)
            yield from self._slip(link, decision)
        elif decision.slot.status in _KINDS:
            kind, details = _KINDS[decision.slot.status]
            if not cause or cause[0] != kind:
                self._extend(decision, kind, details.format(link.from_node, link.to_node))
        if cause:
            self._extend(decision, *cause)

    def close(self, link: Link) -> Iterator[EventRow]:
        while self.open:
            incident = self.open.pop(kind := next(iter(self.open)))
            yield incident.row(link, kind)

    def _extend(self, decision: Decision, kind: str, details: str) -> None:
        if kind not in self.open:
            self.open[kind] = OpenIncident(decision.slot.time_us, decision.timecode, details)
        incident = self.open[kind]
        incident.frames += 1
        incident.end_time_us = max(incident.end_time_us, decision.slot.time_us + decision.frame.timebase.duration_us(1))

    def _slip(self, link: Link, decision: Decision) -> Iterator[EventRow]:
        before, after = self.offset_frames, decision.offset_frames
        self.offset_frames = after
        if before is None or after is None or before == after:
            return
        assert decision.reference and decision.processed
        # Between unlike rates the offset wavers by rounding alone.
        ratio = decision.reference.timebase.rate / decision.processed.timebase.rate
        if ratio == 1 or abs(after - before) > max(1.0, float(ratio)):
            time_us, details = decision.slot.time_us, f"the offset went from {before} to {after} frames"
            yield EventRow(link, time_us, decision.timecode, time_us, "slip", abs(after - before), details)
