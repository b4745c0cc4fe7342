"""Counts the frames of a run that, by their times, precede the other end's run.

An aligner would look for their partners, and in a slow or repeating scene would find wrong ones.
"""

from itertools import takewhile

from ..buffer.timeline import Frame
from .side import Side

_MARGIN_US = 200_000
_SAME_START_US = 1000
"""Recordings that begin as close as this were given one `--start`."""


def before_restart(side: Side, other: Side, by_clocks_us: int, by_arrival_us: int) -> int:
    """On a live link, where a partner is known to come this much later. Both must agree, as a clock can be stepped."""
    first = other.head

    def is_early(frame: Frame) -> bool:
        by_clocks = frame.time_us + by_clocks_us < first.time_us - _MARGIN_US
        return by_clocks and frame.arrival_ms + by_arrival_us // 1000 < first.arrival_ms

    return len(list(takewhile(is_early, side.peek(0, side.pending))))


def before_recording(side: Side, other: Side) -> int:
    """All of a recording that is over before the other side's begins, if the next one begins with that."""
    if side.live or other.live or (successor := side.successor) is None:
        return 0
    start_us = other.head.time_us
    return side.pending if side.last.time_us < start_us and abs(successor.time_us - start_us) <= _SAME_START_US else 0
