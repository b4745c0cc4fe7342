"""Turns a link's runs of bad frames into incidents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link, Status

from ...incidents.faults import KIND_OF_STATUS, describe, describe_slip, is_black, is_blacked_out, is_slip
from ...incidents.incident import OpenIncident
from ..align.labels import RESET_S
from ..align.variable_rate import is_uneven
from .decision import Decision

Cause = tuple[EventKind, str]
"""An event's kind and details."""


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
        elif (kind := KIND_OF_STATUS.get(decision.slot.status)) and (not cause or cause[0] != kind):
            self._extend(decision, kind, describe(kind, link))
        if cause:
            self._extend(decision, *cause)

    def close(self, link: Link) -> Iterator[EventRow]:
        while self.open:
            incident = self.open.pop(kind := next(iter(self.open)))
            yield incident.row(link, kind)

    def _extend(self, decision: Decision, kind: str, details: str) -> None:
        if kind not in self.open:
            self.open[kind] = OpenIncident(decision.slot.time_us, decision.timecode, details)
        self.open[kind].add_frame(decision.slot.time_us + decision.frame.timebase.duration_us(1))

    def _slip(self, link: Link, decision: Decision) -> Iterator[EventRow]:
        before, after = self.offset_frames, decision.offset_frames
        self.offset_frames = after
        if before is None or after is None or before == after:
            return
        assert decision.reference and decision.processed
        if decision.keeps_delay and abs(after - before) > decision.reference.timebase.frames(RESET_S):
            return
        ratio = float(decision.reference.timebase.rate / decision.processed.timebase.rate)
        wavers = is_uneven(decision.reference) or is_uneven(decision.processed)
        if is_slip(before, after, ratio) and not (wavers and abs(after - before) <= ratio + 1):
            time_us, details = decision.slot.time_us, describe_slip(before, after)
            yield EventRow(link, time_us, decision.timecode, time_us, EventKind.SLIP, abs(after - before), details)


@dataclass(slots=True)
class Blackout:
    open: OpenIncident | None = None
    source_black: bool = False
    """Whether the last reference picture was. It stands in where the processed side added a frame."""

    def note(self, link: Link, decision: Decision, min_duration_s: float) -> Iterator[EventRow]:
        reference, processed = decision.reference, decision.processed
        if reference and reference.seen:
            self.source_black = is_black(reference.signature)
        if processed is None:
            return
        if not (processed.seen and is_black(processed.signature)):
            yield from self.close(link) if self.open else ()
            return
        added = decision.slot.status is Status.EXTRA and not self.source_black
        if self.open is None and (added or _blacked_out(decision)):
            least = processed.timebase.frames(min_duration_s)
            details = describe(EventKind.BLACK, link)
            self.open = OpenIncident(decision.slot.time_us, decision.timecode, details, least_frames=least)
        if self.open:
            self.open.add_frame(decision.slot.time_us + processed.timebase.duration_us(1))

    def close(self, link: Link) -> Iterator[EventRow]:
        incident, self.open = self.open, None
        if incident and incident.lasting:
            yield incident.row(link, EventKind.BLACK)


def black_explains(window: Sequence[Decision], least_frames: int) -> bool:
    """Whether a window holds black that is an incident of its own, or may be the start or the end of one."""
    black = list(map(_blacked_out, window))
    return black[0] or black[-1] or sum(black) >= least_frames


def _blacked_out(decision: Decision) -> bool:
    reference, processed = decision.reference, decision.processed
    return bool(reference and processed and processed.seen and is_blacked_out(reference.signature, processed.signature))
