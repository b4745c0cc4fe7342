"""The frames that one end's variable rate accounts for. `offset` is always the `label_offset` of the last match."""

from collections.abc import Sequence

import numpy as np

from vqstream.operators.incidents.faults import CODING_NOISE
from vqstream.operators.kernels import signature
from vqstream.schemas.features import DAMAGED
from vqstream.schemas.timecode import SKIPS, UNEVEN

from ..buffer.timeline import Frame
from .labels import label_offset

_SAME_PICTURE = 0.01
"""In squared 8-bit levels."""


def is_variable(frame: Frame) -> bool:
    """Whether the frame, or one just before it, came at other than the nominal rate."""
    return SKIPS in frame.batch.notes or is_uneven(frame)


def is_uneven(frame: Frame) -> bool:
    """Whether its label may be a frame away from its time."""
    return UNEVEN in frame.batch.notes


def still_showing(shown: Frame, following: Frame | None, frame: Frame, offset: int) -> bool:
    """Whether the reference picture that was last `shown` lasts until a processed `frame`.

    Nothing says how long the last of all lasts: it is given a second.
    """
    if following is None:
        return is_variable(shown) and label_offset(shown, frame) - offset < shown.timebase.nominal
    rounded = is_uneven(following) or is_uneven(frame) or frame.timebase.nominal < following.timebase.nominal
    return (is_variable(following) or is_uneven(frame)) and label_offset(following, frame) < offset + rounded


def passed_over(shown: Frame, skipped: Sequence[Frame], matched: Frame, frame: Frame, offset: int) -> int:
    """How many of the reference frames between two matches the processed side had no need to send.

    They repeat the picture last `shown` while its timestamps hold that, or are too brief for its rate.
    """
    if is_variable(frame) and DAMAGED not in frame.batch.notes:
        in_time = label_offset(skipped[-1], frame) + is_uneven(frame) > offset
        # An uneven timestamp may have been rounded either way.
        ends = [(shown, matched), (matched, shown)][: 1 + is_uneven(frame)]
        if in_time and any(_repeat(skipped, *each) for each in ends):
            return len(skipped)
    return is_uneven(matched) * sum(matched.time_us - each.time_us < frame.timebase.duration_us(1) for each in skipped)


def _repeat(frames: Sequence[Frame], picture: Frame, other: Frame) -> bool:
    """Whether they are `picture` but for coding, and clearly not on their way to the `other`."""
    cells = signature.read([each.signature for each in (picture, other, *frames)]) / signature.STEPS_PER_LEVEL
    near, far = (np.square(cells[2:] - end).mean(axis=1) for end in cells[:2])
    return bool(near.max() <= CODING_NOISE and near.mean() <= max(far.mean() / 2, _SAME_PICTURE))
