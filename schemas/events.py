"""Every kind of incident: the `kind` of a row of `events`, and of an alarm."""

from enum import StrEnum


class EventKind(StrEnum):
    """Records and tables hold a kind as text, so that one of a later release is still read."""

    MISSING = "missing"
    FREEZE = "freeze"
    BLACK = "black"
    EXTRA = "extra"
    SLIP = "slip"
    NO_LOCK = "no_lock"
    LOW_QUALITY = "low_quality"
    SILENT_NODE = "silent_node"
    LATE = "late"
    MISMATCH = "mismatch"
    TAP_DROP = "tap_drop"
    GAP = "gap"
    OVERFLOW = "overflow"
    BAD_FRAME = "bad_frame"


OF_THE_MEASUREMENT = (
    *(EventKind.LATE, EventKind.MISMATCH, EventKind.TAP_DROP),
    *(EventKind.GAP, EventKind.OVERFLOW, EventKind.BAD_FRAME),
)
"""Faults of the monitoring itself. The pictures may have been sound."""
