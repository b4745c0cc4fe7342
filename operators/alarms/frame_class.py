"""Classifies processed frames by their signatures and those of the reference frames which were due.

Energies are mean squares over a signature's cells, in 8-bit levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..incidents.faults import CODING_NOISE, cells_are_black, cells_are_lit, is_held
from ..join.align.content.cells import distance
from ..join.align.content.evidence import damaged
from ..join.buffer.timeline import Frame
from ..kernels import signature
from ..kernels.jit import brief_kernel
from ..kernels.packing import unpack_into

_CLEARLY = 4
"""One energy is clearly more than another at this ratio."""
_EXPECTED, _BLACK, _FROZEN, _CHANGED, _UNRELATED = range(1, 6)


class FrameClass(IntEnum):
    EXPECTED = _EXPECTED
    """The picture that was due, however badly coded."""
    BLACK = _BLACK
    FROZEN = _FROZEN
    CHANGED = _CHANGED
    """Further from that picture than is usual on this link, so it may be another."""
    UNRELATED = _UNRELATED


_CLASSES = {each.value: each for each in FrameClass}


@dataclass(slots=True)
class FrameClassifier:
    held: tuple[str, str] | None = None
    """The two ends' signatures, in hex, when the processed picture last changed."""
    last_class: FrameClass = FrameClass.EXPECTED
    usual_error: float = 0

    def classify(self, reference: Sequence[Frame], processed: Sequence[Frame]) -> list[FrameClass]:
        """Pair by pair, up to and including the first that is CHANGED."""
        signatures = [frame.signature for pair in zip(reference, processed, strict=True) for frame in pair]
        before = bytes.fromhex("".join(self.held)) if self.held else signatures[0] + signatures[1]
        packed, codes = np.frombuffer(b"".join([before, *signatures]), np.uint8), np.empty(len(processed), np.int64)
        count, held, self.usual_error = _classify(packed, self.last_class.value, float(self.usual_error), codes)
        if held or not self.held:
            at = 2 * max(0, held - 1)
            self.held = signatures[at].hex(), signatures[at + 1].hex()
        classes = [_CLASSES[code] for code in codes[:count].tolist()]
        self.last_class = classes[-1]
        return classes

    def find(self, processed: Frame, candidates: list[Frame], due: int) -> int | None:
        """The place of the candidate that a changed frame shows, if that is clearly not the one at `due`."""
        errors = _errors(signature.read([processed.signature, *(frame.signature for frame in candidates)]))
        best = int(np.argmin(errors))
        if errors[best] > _tolerance(self.usual_error) or _CLEARLY * errors[best] > errors[due]:
            return None
        self.held = candidates[best].signature.hex(), processed.signature.hex()
        return best

    def recognise(self, reference: Frame, processed: Frame) -> FrameClass:
        """For a changed frame that shows no other picture of the reference: whether it is this one, spoilt."""
        cells = signature.read([reference.signature, processed.signature])
        error, variances = _error_and_variances(cells)
        if _CLEARLY * (error - CODING_NOISE) > variances and not damaged(cells[:1], cells[1:])[0]:
            return FrameClass.UNRELATED
        self.usual_error += (error - self.usual_error) / 8
        return FrameClass.EXPECTED


@brief_kernel
def _tolerance(usual_error: float) -> float:
    return _CLEARLY * usual_error + CODING_NOISE


@brief_kernel
def _error(cells: NDArray[np.int32], row: int, other: int) -> float:
    """The energy of two signatures' difference, about its mean."""
    mean = (cells[row].sum() - cells[other].sum()) / (signature.CELLS * signature.STEPS_PER_LEVEL)
    return float(distance(cells.ravel(), row, cells.ravel(), other) - mean * mean)


@brief_kernel
def _errors(cells: NDArray[np.int32]) -> NDArray[np.float64]:
    """Of the first signature against each of the others."""
    return np.array([_error(cells, row, 0) for row in range(1, len(cells))])


@brief_kernel
def _error_and_variances(cells: NDArray[np.int32]) -> tuple[float, float]:
    return _error(cells, 0, 1), float(np.var(cells[0]) + np.var(cells[1])) / signature.STEPS_PER_LEVEL**2


@brief_kernel
def _classify(
    packed: NDArray[np.uint8], last: int, usual_error: float, out: NDArray[np.int64]
) -> tuple[int, int, float]:
    """`packed` has the held pair of signatures, and then each new pair.

    Returns how many it classified, which pair is held now, and the usual error.
    """
    cells = np.empty((2 * len(out) + 2, signature.CELLS), np.int32)
    unpack_into(packed.reshape(len(cells), -1), signature.BITS, cells)
    flat, held = cells.ravel(), 0
    for pair in range(1, len(out) + 1):
        due, shown = 2 * pair, 2 * pair + 1
        reference_moved, processed_moved = (
            distance(flat, due, flat, 2 * held),
            distance(flat, shown, flat, 2 * held + 1),
        )
        moving, error = reference_moved > CODING_NOISE, _error(cells, shown, due)
        changed = not is_held(processed_moved, 0.0) or (moving and _CLEARLY * processed_moved > reference_moved)
        held = pair if changed else held
        if cells_are_black(cells[shown]) and (last == _BLACK or cells_are_lit(cells[due])):
            last = _BLACK
        elif not changed and (moving or last == _FROZEN):
            last = _FROZEN
        elif error > _tolerance(usual_error):
            out[pair - 1] = _CHANGED
            return pair, held, usual_error
        else:
            last, usual_error = _EXPECTED, usual_error + (error - usual_error) / 8
        out[pair - 1] = last
    return len(out), held, usual_error
