"""Alignment that does not look at the pictures: `align=off` and `align=timecode`."""

from itertools import pairwise

from vqstream.schemas.results import Status

from .labels import jumps_back, label_offset
from .side import MATCH, Side, Step, processed_only, reference_only


def by_position(reference: Side, processed: Side) -> list[Step]:
    return [MATCH] * min(reference.pending, processed.pending)


def by_timecode(reference: Side, processed: Side, *, horizon_s: float, bias: int, held: bool) -> list[Step]:
    """Pair equal labels. Returns nothing where it must wait for more frames."""
    reference_frame, processed_frame = reference.head, processed.head

    # Where one side's labels start again, the other's old frames must not meet its new ones.
    restarted = jumps_back(reference.previous, reference_frame), jumps_back(processed.previous, processed_frame)
    if restarted[0] != restarted[1]:
        behind = processed if restarted[0] else reference
        horizon = behind.head.timebase.frames(horizon_s)
        frames = behind.peek(0, horizon)
        old = next((count for count, pair in enumerate(pairwise(frames), 1) if jumps_back(*pair)), 0)
        if old:
            return processed_only(Status.EXTRA, old) if restarted[0] else reference_only(Status.MISSING, old)
        if not behind.has(horizon):
            return []

    offset = label_offset(reference_frame, processed_frame) - bias
    if offset == 0:
        return _equal_run(bias, reference, processed)
    if not held:
        return reference_only(Status.UNSEEN) if offset > 0 else processed_only(Status.UNSEEN)
    ratio = reference_frame.timebase.nominal / processed_frame.timebase.nominal
    if offset > 0:
        return reference_only(Status.CONVERTED if offset < ratio else Status.MISSING)
    if ratio < 1 and offset == -1:
        return processed_only(Status.CONVERTED)
    again = processed.previous is not None and processed.previous.label == processed_frame.label
    return processed_only(Status.REPEATED if again else Status.EXTRA)


def _equal_run(bias: int, reference: Side, processed: Side) -> list[Step]:
    count = min(reference.pending, processed.pending, reference.head.timebase.nominal)
    pairs = zip(reference.peek(0, count), processed.peek(0, count), strict=True)
    return [MATCH] * next((at for at, pair in enumerate(pairs) if label_offset(*pair) != bias), count)
