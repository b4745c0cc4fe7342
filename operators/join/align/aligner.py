"""Chooses how a link's frames are paired."""

from dataclasses import dataclass, field
from math import ceil

from vqstream.schemas.results import Status

from ...settings import ChannelSettings
from ..buffer.skew import Timing
from ..buffer.timeline import Frame
from .by_label import by_position, by_timecode
from .content.aligner import ContentAligner, ContentLock
from .labels import RESET_S, counting_bias, label_offset, one_sided_bias
from .side import Side, Step, count_matches, processed_only, reference_only

_HORIZON_MARGIN_S = 2


@dataclass(slots=True)
class Lock:
    """What alignment knows about the two current runs."""

    held: bool = False
    """Whether any of their frames have been matched."""
    ratio: float = 1
    """The reference's frame rate over the processed side's."""
    left_over: int = 0
    bias: int | None = None
    """The `label_offset` that counts as none."""
    content: ContentLock = field(default_factory=ContentLock)

    def loosen(self) -> None:
        """Frames were decided without the aligner, so it must find its place again."""
        self.content = ContentLock(
            offset=self.content.offset, first=self.content.first, confirmed=self.content.confirmed
        )

    def find_bias(self, reference: Frame, processed: Frame, *, needs_timecode: bool) -> int:
        """One side's timecode says nothing of the other's frames, so it is set aside, and again if it jumps."""
        alone = None if needs_timecode else one_sided_bias(reference, processed)
        if alone is None:
            self.bias = counting_bias(reference, processed) if self.bias is None else self.bias
        elif self.bias is None or abs(alone - self.bias) > reference.timebase.frames(RESET_S):
            self.bias = alone
        return self.bias

    def offset(self, reference: Frame, processed: Frame) -> int:
        return label_offset(reference, processed) - (self.bias or 0)

    def found_by(self, align: str, offset: int | None) -> str:
        """`offset` is None unless both ends have timecode."""
        if align in ("off", "timecode"):
            return "position" if align == "off" else "timecode"
        agree = align == "auto" and offset is not None and abs(offset) < max(1.0, self.ratio)
        return "timecode" if agree else "content" if self.content.confirmed else "position"

    def remainder(self, count: int, *, on_reference: bool) -> list[Step]:
        """Decide one side's frames after the other's input has run out."""
        only, lost = (reference_only, Status.MISSING) if on_reference else (processed_only, Status.EXTRA)
        if not self.held:
            return only(Status.UNLOCKED, count)
        between = max(ceil(self.ratio if on_reference else 1 / self.ratio) - 1, self.ratio != 1)
        converted = min(count, max(0, between - self.left_over))
        self.left_over += count
        return only(Status.CONVERTED, converted) + only(lost, count - converted)


def align(settings: ChannelSettings, lock: Lock, reference: Side, processed: Side, timing: Timing) -> list[Step]:
    """Decide the next frames, or none while it needs more. Both sides have some."""
    horizon_s = settings.patience_ms / 1000 + _HORIZON_MARGIN_S
    bias = lock.find_bias(reference.head, processed.head, needs_timecode=settings.align == "timecode")
    steps: list[Step] | None = []
    if settings.align == "off":
        steps = by_position(reference, processed)
    elif settings.align == "timecode":
        steps = by_timecode(reference, processed, horizon_s=horizon_s, bias=bias, held=lock.held)
    else:
        heeded = bias if settings.align == "auto" else None
        aligner = ContentAligner(
            lock.content, reference, processed, horizon_s=horizon_s, bias=heeded, held=lock.held, timing=timing
        )
        while steps == []:
            steps = aligner.decide()
    if steps and not lock.held and count_matches(steps):
        lock.held, lock.ratio = True, float(reference.head.timebase.rate / processed.head.timebase.rate)
    return steps or []
