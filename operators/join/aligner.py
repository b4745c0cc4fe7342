"""Chooses how a link's frames are paired."""

from dataclasses import dataclass, field

from ..settings import ChannelSettings
from .by_label import LabelLock, by_position, by_timecode
from .side import MATCH, Side, Step
from .timeline import Frame


@dataclass(slots=True)
class Lock:
    """What alignment knows about the two current takes."""

    held: bool = False
    """Whether any of their frames have been matched."""
    labels: LabelLock = field(default_factory=LabelLock)

    def loosen(self) -> None:
        """Frames were decided without the aligner, so it must find its place again."""

    def found_by(self, settings: ChannelSettings, reference: Frame, processed: Frame) -> str:
        return "position" if settings.align == "off" else "timecode"


def align(settings: ChannelSettings, lock: Lock, reference: Side, processed: Side) -> list[Step]:
    """Decide the next frames, or none while it needs more. Both sides have some."""
    if settings.align == "off":
        steps = by_position(reference, processed)
    else:
        steps = by_timecode(lock.labels, reference, processed, settings.patience_ms / 1000)
    lock.held = lock.held or MATCH in steps
    return steps
