"""Comparing the timecodes of two nodes, which may count in different ways."""

from ..buffer.timeline import Frame

RESET_S = 2
"""Our choice: timecode that jumps by more than this, while the pictures go on, was set anew and did not slip."""


def label_offset(reference: Frame, processed: Frame) -> int:
    """The processed label minus the reference label, in frames of the reference."""
    reference_base, processed_base = reference.timebase, processed.timebase
    return reference_base.distance(reference.label, processed.label * reference_base.nominal // processed_base.nominal)


def counting_bias(reference: Frame, processed: Frame) -> int:
    """The `label_offset` that means equal timecodes: 0, unless only one side is drop-frame.

    Then the two may have been set to equal digits, and not to an equal count. Whichever is nearer is taken.
    """
    reference_base, processed_base = reference.timebase, processed.timebase
    if reference_base.drop_frame == processed_base.drop_frame:
        return 0
    by_count = label_offset(reference, processed)
    by_digits = processed_base.digits(
        processed.label
    ) * reference_base.nominal // processed_base.nominal - reference_base.digits(reference.label)
    return by_count - by_digits if abs(by_digits) < abs(by_count) else 0


def one_sided_bias(reference: Frame, processed: Frame) -> int | None:
    """Where only one side has timecode: the `label_offset` of frames that are equally far from their taps' first."""
    if (reference.batch.timecode_source is None) == (processed.batch.timecode_source is None):
        return None
    if processed.batch.timecode_source is None:
        return reference.timebase.distance(reference.label, reference.run_index % reference.timebase.day)
    ahead = processed.timebase.distance(processed.run_index % processed.timebase.day, processed.label)
    return ahead * reference.timebase.nominal // processed.timebase.nominal


def keeps_delay(reference: Frame, processed: Frame, delay_us: int) -> bool:
    """Whether a pair is as far apart in time as the last."""
    periods = reference.timebase.duration_us(1), processed.timebase.duration_us(1)
    return abs(processed.time_us - reference.time_us - delay_us) < max(periods) / (2 if len(set(periods)) == 1 else 1)


def both_labelled(reference: Frame, processed: Frame) -> bool:
    """Whether both nodes read their labels from the video, and neither counted from zero."""
    return reference.batch.timecode_source is not None and processed.batch.timecode_source is not None


def numbering(frame: Frame) -> str:
    """What a frame's label counts from. A live feed's timecode outlasts a tap's run, and other labels do not."""
    batch = frame.batch
    return batch.timecode_source if batch.live and batch.timecode_source else batch.run


def numberings(reference: Frame, processed: Frame) -> tuple[str, str]:
    """What a link's offset counts from. One side's timecode alone is not used."""
    if both_labelled(reference, processed):
        return numbering(reference), numbering(processed)
    return reference.batch.run, processed.batch.run


def jumps_back(before: Frame | None, frame: Frame) -> bool:
    return before is not None and frame.timebase.distance(before.label, frame.label) < 0
