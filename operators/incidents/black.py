"""Black pictures, from their signatures. A picture between black and lit is neither, so a fade blames nobody."""

import numpy as np

from ..kernels import signature

_BLACK_LEVEL, _BLACK_SHARE = 24, 0.98
"""The share is that of FFmpeg's `blackdetect`, which leaves room for a logo."""
_LIT_LEVEL, _LIT_SHARE = 32, 0.1
_DARK_BYTES = bytes(range(_BLACK_LEVEL + 1))
_BRIGHT_CELLS = int((1 - _BLACK_SHARE) * signature.CELLS)


def is_black(packed: bytes) -> bool:
    # Every third byte is the whole levels of every second cell, which settles most pictures without unpacking them.
    if len(packed[::3].translate(None, _DARK_BYTES)) > _BRIGHT_CELLS:
        return False
    return _cells_above(packed, _BLACK_LEVEL) <= _BRIGHT_CELLS


def is_lit(packed: bytes) -> bool:
    return _cells_above(packed, _LIT_LEVEL) >= _LIT_SHARE * signature.CELLS


def _cells_above(packed: bytes, level: int) -> int:
    return int(np.count_nonzero(signature.read([packed]) // signature.STEPS_PER_LEVEL > level))
