"""Debounces a verdict on each frame into a condition that neither starts nor stops on a flicker."""

from dataclasses import dataclass

from vqstream.schemas.results import EventRow, Link

from ..join.buffer.timeline import Frame

SURE_S = 0.2
"""Less than this may be a change of frame rate, or one frame mistaken for its neighbour."""


@dataclass(slots=True)
class Trigger:
    """It fires after `least_frames` bad frames in a row, and is spent after as many good ones."""

    kind: str
    model: str | None
    least_frames: int
    time_us: int
    timecode: str
    details: str
    end_time_us: int = 0
    bad: int = 0
    good: int = 0

    @property
    def fired(self) -> bool:
        return self.bad >= self.least_frames

    @property
    def spent(self) -> bool:
        return self.good >= (self.least_frames if self.fired else 1)

    def count(self, reference: Frame, *, bad: bool) -> None:
        if bad:
            self.bad, self.good = self.bad + 1, 0
            self.end_time_us = reference.time_us + reference.timebase.duration_us(1)
        else:
            self.good += 1

    def event(self, link: Link) -> EventRow:
        return EventRow(
            link, self.time_us, self.timecode, self.end_time_us, self.kind, self.bad, self.details, self.model
        )
