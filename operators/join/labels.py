"""Comparing the timecodes of two nodes, which may count in different ways."""

from .timeline import Frame


def count_offset(reference: Frame, processed: Frame) -> int:
    """The processed label minus the reference label, in frames of the reference."""
    ours, theirs = reference.timebase, processed.timebase
    return ours.distance(reference.label, processed.label * ours.nominal // theirs.nominal)


def label_offset(reference: Frame, processed: Frame) -> int:
    """As `count_offset`. Between drop-frame and non-drop labels, equal digits also count as no offset."""
    by_count = count_offset(reference, processed)
    ours, theirs = reference.timebase, processed.timebase
    if ours.drop_frame == theirs.drop_frame:
        return by_count
    by_digits = theirs.digits(processed.label) * ours.nominal // theirs.nominal - ours.digits(reference.label)
    return min(by_count, by_digits, key=abs)


def both_labelled(reference: Frame, processed: Frame) -> bool:
    """Whether both nodes read their labels from the video, and neither counted from zero."""
    return reference.batch.timecode_source is not None and processed.batch.timecode_source is not None


def jumps_back(before: Frame | None, frame: Frame) -> bool:
    return before is not None and frame.timebase.distance(before.label, frame.label) < 0
