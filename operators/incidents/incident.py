"""An incident while it lasts. It becomes a row of `events` when it ends."""

from dataclasses import dataclass

from vqstream.schemas.results import EventRow, Link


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

    def add_frame(self, end_time_us: int) -> None:
        self.frames, self.end_time_us = self.frames + 1, max(self.end_time_us, end_time_us)

    def row(self, link: Link, kind: str, model: str | None = None) -> EventRow:
        when = self.time_us, self.timecode, self.end_time_us
        return EventRow(link, *when, kind, self.frames, self.details, model, self.first_link)
