"""Alignment that does not look at the pictures: `align=off` and `align=timecode`."""

from dataclasses import dataclass
from itertools import pairwise

from vqstream.schemas.results import Status

from .labels import count_offset, jumps_back, label_offset
from .side import MATCH, Side, Step, processed_only, reference_only


@dataclass(slots=True)
class LabelLock:
    bias: int | None = None
    """The `count_offset` of equal timecodes: 0, except between drop-frame and non-drop labels."""
    matched: bool = False


def by_position(reference: Side, processed: Side) -> list[Step]:
    return [MATCH] * min(reference.pending, processed.pending)


def by_timecode(lock: LabelLock, reference: Side, processed: Side, horizon_s: float) -> list[Step]:
    """Pair equal labels. Returns nothing where it must wait for more frames."""
    ours, theirs = reference.head, processed.head
    if lock.bias is None:
        lock.bias = count_offset(ours, theirs) - label_offset(ours, theirs)

    # Where one side's labels start again, the other's old frames must not meet its new ones.
    restarted = jumps_back(reference.previous, ours), jumps_back(processed.previous, theirs)
    if restarted[0] != restarted[1]:
        behind = processed if restarted[0] else reference
        horizon = behind.head.timebase.frames(horizon_s)
        frames = behind.peek(0, horizon)
        old = next((count for count, pair in enumerate(pairwise(frames), 1) if jumps_back(*pair)), 0)
        if old:
            return processed_only(Status.EXTRA, old) if restarted[0] else reference_only(Status.MISSING, old)
        if not behind.has(horizon):
            return []

    offset = count_offset(ours, theirs) - lock.bias
    if offset == 0:
        lock.matched = True
        return _equal_run(lock.bias, reference, processed)
    if not lock.matched:
        return reference_only(Status.UNSEEN) if offset > 0 else processed_only(Status.UNSEEN)
    ratio = ours.timebase.nominal / theirs.timebase.nominal
    if offset > 0:
        return reference_only(Status.CONVERTED if offset < ratio else Status.MISSING)
    if ratio < 1 and offset == -1:
        return processed_only(Status.CONVERTED)
    again = processed.previous is not None and processed.previous.label == theirs.label
    return processed_only(Status.REPEATED if again else Status.EXTRA)


def _equal_run(bias: int, reference: Side, processed: Side) -> list[Step]:
    count = min(reference.pending, processed.pending, reference.head.timebase.nominal)
    pairs = zip(reference.peek(0, count), processed.peek(0, count), strict=True)
    return [MATCH] * next((at for at, pair in enumerate(pairs) if count_offset(*pair) != bias), count)
