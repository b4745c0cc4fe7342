"""A quick look at a sample of a live link's frames, which tells when the join must be asked for an early verdict.

It gives no verdict itself, so a needless doubt costs only time. Energies are mean squares over a signature's cells.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..incidents.faults import CODING_NOISE, cells_are_black, cells_are_lit
from ..join.align.content.cells import distance
from ..join.buffer.timeline import Frame
from ..kernels import signature
from ..kernels.jit import brief_kernel
from ..kernels.packing import unpack_into

_ERROR_RATIO = 4
"""Our choice: how far above the link's usual error a pair may lie."""
_LEAST_MOTION, _MOTION_RATIO = CODING_NOISE / 16, 8
"""Our choice: a processed picture may be frozen if the reference has moved this far, and this many times further."""


def look(earlier: Sequence[Frame], pair: Sequence[Frame], usual_error: float) -> tuple[bool, float]:
    """Whether a reference and a processed frame may not belong together, and the error between them."""
    packed = b"".join([earlier[0].signature, earlier[1].signature, pair[0].signature, pair[1].signature])
    return _look(packed, usual_error)


@brief_kernel
def _look(packed: bytes, usual_error: float) -> tuple[bool, float]:
    cells: NDArray[np.int32] = np.empty((4, signature.CELLS), np.int32)
    unpack_into(np.frombuffer(packed, np.uint8).reshape(4, -1), signature.BITS, cells)
    flat, mean = cells.ravel(), (cells[3].sum() - cells[2].sum()) / (signature.CELLS * signature.STEPS_PER_LEVEL)
    error, reference_moved = max(0.0, distance(flat, 3, flat, 2) - mean * mean), distance(flat, 2, flat, 0)
    frozen = reference_moved > max(_LEAST_MOTION, _MOTION_RATIO * distance(flat, 3, flat, 1))
    black = cells_are_black(cells[3]) and cells_are_lit(cells[2])
    return frozen or black or error > _ERROR_RATIO * usual_error + CODING_NOISE, error
