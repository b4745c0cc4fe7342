"""Incidents that no status shows: black, and a score past its threshold. Each must last to become a row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from vqstream.schemas.results import EventRow, Link, ScoreRow, Status
from vqstream.schemas.timecode import Timebase

from ..incidents.black import is_black, is_lit
from ..incidents.thresholds import Threshold
from .score.decision import Decision
from .score.events import OpenIncident

BLACK = "{1} showed black while {0} did not"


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
            self.open = OpenIncident(
                decision.slot.time_us, decision.timecode, BLACK.format(*link[1:]), least_frames=least
            )
        if self.open:
            self.open.frames += 1
            self.open.end_time_us = max(
                self.open.end_time_us, decision.slot.time_us + processed.timebase.duration_us(1)
            )

    def close(self, link: Link) -> Iterator[EventRow]:
        incident, self.open = self.open, None
        if incident and incident.lasting:
            yield incident.row(link, "black")


@dataclass(slots=True)
class LowQuality:
    """By model."""

    open: dict[str, OpenIncident] = field(default_factory=dict)
    worst: dict[str, float] = field(default_factory=dict)

    def fails(self, row: ScoreRow, threshold: Threshold) -> bool:
        return row.score.value is not None and threshold.fails(row.score.value, failing=threshold.model in self.open)

    def extend(self, row: ScoreRow, threshold: Threshold, timebase: Timebase) -> None:
        model, value = threshold.model, row.score.value
        assert value is not None
        least = timebase.frames(threshold.min_duration_s)
        incident = self.open.setdefault(model, OpenIncident(row.time_us, row.timecode, "", least_frames=least))
        self.worst[model] = min(self.worst.get(model, value), value, key=threshold.margin)
        incident.details = threshold.describe(self.worst[model])
        incident.end_time_us = max(incident.end_time_us, row.time_us + row.duration_us)
        incident.frames = timebase.frames((incident.end_time_us - incident.time_us) / 1e6)

    def close(self, link: Link, *models: str) -> Iterator[EventRow]:
        for model in models:
            self.worst.pop(model, None)
            if (incident := self.open.pop(model, None)) and incident.lasting:
                yield incident.row(link, "low_quality", model)


def black_explains(window: Sequence[Decision], least_frames: int) -> bool:
    """Whether a window holds black that is an incident of its own, or may be the start or the end of one."""
    black = list(map(_blacked_out, window))
    return black[0] or black[-1] or sum(black) >= least_frames


def _blacked_out(decision: Decision) -> bool:
    ours, theirs = decision.reference, decision.processed
    return bool(ours and theirs and theirs.seen and is_black(theirs.signature) and is_lit(ours.signature))
