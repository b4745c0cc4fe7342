"""A frame's final status on a link."""

from typing import NamedTuple

from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import Status

from ...calibration.correction import kept
from ...calibration.formats import area_of
from ...models.descriptor import Region
from ..buffer.timeline import Frame

NOT_VIEWED = (Status.CONVERTED, Status.LATE, Status.UNLOCKED)


class Slot(NamedTuple):
    """A decision as a checkpoint keeps it: frames by their numbers on the two timelines."""

    status: Status
    reference: int | None
    processed: int | None
    time_us: int

    def is_viewed(self, *, begun: bool) -> bool:
        """Whether it belongs to the timeline that a viewer saw, which begins with a matched pair."""
        return self.status is Status.MATCHED or (begun and self.status not in NOT_VIEWED)


class Decision(NamedTuple):
    slot: Slot
    reference: Frame | None
    processed: Frame | None
    offset_frames: int | None = None
    aligned_by: str | None = None
    certain: bool | None = None
    keeps_delay: bool = False
    """Of a match: whether its pictures are as far apart in time as the last match's."""

    @property
    def frame(self) -> Frame:
        """The frame that names the row: the reference's, where there is one."""
        frame = self.reference or self.processed
        assert frame is not None
        return frame

    @property
    def batches(self) -> tuple[FeatureBatch | None, FeatureBatch | None]:
        return self.reference and self.reference.batch, self.processed and self.processed.batch

    @property
    def area(self) -> Region | None:
        """What both ends still have, where a shift was undone or the picture was cut."""
        reference, processed = (self.reference or self.frame).batch, (self.processed or self.frame).batch
        areas = list(filter(None, (area_of(reference), area_of(processed))))
        if not areas and reference.shift == processed.shift == (0, 0):
            return None
        return kept(reference.raster, reference.shift, processed.shift).intersection(*areas)

    @property
    def timecode(self) -> str:
        frame = self.frame
        return frame.timebase.format(frame.label)
