"""A frame's final status on a link."""

from typing import NamedTuple

from vqstream.schemas.results import Status

from .timeline import Frame


class Slot(NamedTuple):
    """A decision as a checkpoint keeps it: frames by their numbers on the two timelines."""

    status: Status
    reference: int | None
    processed: int | None
    time_us: int


class Decision(NamedTuple):
    slot: Slot
    reference: Frame | None
    processed: Frame | None
    offset_frames: int | None = None
    aligned_by: str | None = None

    @property
    def frame(self) -> Frame:
        """The frame that names the row: the reference's, where there is one."""
        frame = self.reference or self.processed
        assert frame is not None
        return frame

    @property
    def timecode(self) -> str:
        return self.frame.timebase.format(self.frame.label)
