"""What counts as black, a freeze and a slip, and the words for each fault. The join and the alarms both use these.

Energies are mean squares over a signature's cells, in 8-bit levels.
"""

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import Link, Status

from ..kernels import signature
from ..kernels.jit import brief_kernel

CODING_NOISE = 1
"""Heavy coding moves a signature by about this energy."""

KIND_OF_STATUS = {
    Status.MISSING: EventKind.MISSING,
    Status.REPEATED: EventKind.FREEZE,
    Status.EXTRA: EventKind.EXTRA,
    Status.LATE: EventKind.LATE,
    Status.UNLOCKED: EventKind.NO_LOCK,
}
_DETAILS = {
    EventKind.MISSING: "pictures from {0} did not reach {1}",
    EventKind.FREEZE: "{1} held a picture while {0} moved on",
    EventKind.BLACK: "{1} showed black while {0} did not",
    EventKind.EXTRA: "{1} showed pictures that {0} did not",
    EventKind.LATE: "features came after the wait for them had ended: raise max_delay_s if this is usual",
    EventKind.NO_LOCK: "no lock: the pictures at {0} and {1} do not look like the same programme",
}

_BLACK_LEVEL, _BLACK_SHARE = 24, 0.98
"""The share is that of FFmpeg's `blackdetect`, which leaves room for a logo."""
_LIT_LEVEL, _LIT_SHARE = 32, 0.1
_DARK_BYTES = bytes(range(_BLACK_LEVEL + 1))
_BRIGHT_CELLS = int((1 - _BLACK_SHARE) * signature.CELLS)


def describe(kind: EventKind, link: Link) -> str:
    return _DETAILS[kind].format(*link.ends)


def describe_slip(before: int, after: int) -> str:
    return f"the offset went from {before} to {after} frames"


def describe_silence(node: str, limit_ms: int) -> str:
    return f"{node} sent nothing for more than {limit_ms / 1000:g} s"


def is_black(packed: bytes) -> bool:
    # Every third byte is the whole levels of every second cell, which settles most pictures without unpacking them.
    if len(packed[::3].translate(None, _DARK_BYTES)) > _BRIGHT_CELLS:
        return False
    return cells_are_black(signature.read([packed])[0])


def is_blacked_out(reference: bytes, processed: bytes) -> bool:
    """A reference between black and lit is neither, so a fade blames nobody."""
    return is_black(processed) and cells_are_lit(signature.read([reference])[0])


@brief_kernel
def is_held(change: float, link_error: float) -> bool:
    """Whether a processed picture changed by no more than coding explains. It is a freeze if the reference moved on."""
    return change <= CODING_NOISE + 4 * link_error


@brief_kernel
def stands_still(processed_moved: float, reference_moved: float) -> bool:
    """`is_held` where the link's error is not known: slight motion counts if the reference has no more."""
    in_step = reference_moved > CODING_NOISE and 4 * processed_moved > reference_moved
    return is_held(processed_moved, 0.0) and not in_step


def is_slip(before: int, after: int, rate_ratio: float) -> bool:
    """Between unlike rates an offset wavers by rounding alone."""
    return abs(after - before) > (0 if rate_ratio == 1 else max(1.0, rate_ratio))


@brief_kernel
def cells_are_black(cells: NDArray[np.int32]) -> bool:
    return _cells_above(cells, _BLACK_LEVEL) <= _BRIGHT_CELLS


@brief_kernel
def cells_are_lit(cells: NDArray[np.int32]) -> bool:
    return _cells_above(cells, _LIT_LEVEL) >= _LIT_SHARE * signature.CELLS


@brief_kernel
def _cells_above(cells: NDArray[np.int32], level: int) -> int:
    count = 0
    for cell in cells:
        count += cell >= (level + 1) * signature.STEPS_PER_LEVEL
    return count
