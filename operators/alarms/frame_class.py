"""Classifies one processed frame by its signature and that of the reference frame which was due.

Energies are mean squares over a signature's cells, in 8-bit levels.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ..incidents.faults import CODING_NOISE, is_black, is_blacked_out, is_held
from ..join.align.content.evidence import damaged
from ..join.buffer.timeline import Frame
from ..kernels import signature
from ..kernels.jit import brief_kernel
from ..kernels.packing import unpack_into

_CLEARLY = 4
"""One energy is clearly more than another at this ratio."""


class FrameClass(Enum):
    EXPECTED = auto()
    """The picture that was due, however badly coded."""
    BLACK = auto()
    FROZEN = auto()
    CHANGED = auto()
    """Further from that picture than is usual on this link, so it may be another."""
    UNRELATED = auto()


@dataclass(slots=True)
class FrameClassifier:
    held: tuple[str, str] | None = None
    """The two ends' signatures, in hex, when the processed picture last changed."""
    last_class: FrameClass = FrameClass.EXPECTED
    usual_error: float = 0

    def classify(self, reference: Frame, processed: Frame) -> FrameClass:
        due, shown = reference.signature, processed.signature
        before = bytes.fromhex("".join(self.held)) if self.held else due + shown
        error, reference_moved, processed_moved = _energies(np.frombuffer(due + shown + before, np.uint8))
        moving = reference_moved > CODING_NOISE
        changed = not is_held(processed_moved) or (moving and _CLEARLY * processed_moved > reference_moved)
        if changed or not self.held:
            self.held = due.hex(), shown.hex()
        if is_black(shown) if self.last_class is FrameClass.BLACK else is_blacked_out(due, shown):
            self.last_class = FrameClass.BLACK
        elif not changed and (moving or self.last_class is FrameClass.FROZEN):
            self.last_class = FrameClass.FROZEN
        elif error > self._tolerance:
            self.last_class = FrameClass.CHANGED
        else:
            self.last_class, self.usual_error = FrameClass.EXPECTED, self.usual_error + (error - self.usual_error) / 8
        return self.last_class

    def find(self, processed: Frame, candidates: list[Frame], due: int) -> int | None:
        """The place of the candidate that a changed frame shows, if that is clearly not the one at `due`."""
        cells = signature.read([processed.signature, *(frame.signature for frame in candidates)])
        errors = (cells[1:] - cells[0]).var(axis=1) / signature.STEPS_PER_LEVEL**2
        best = int(np.argmin(errors))
        if errors[best] > self._tolerance or _CLEARLY * errors[best] > errors[due]:
            return None
        self.held = candidates[best].signature.hex(), processed.signature.hex()
        return best

    def recognise(self, reference: Frame, processed: Frame) -> FrameClass:
        """For a changed frame that shows no other picture of the reference: whether it is this one, spoilt."""
        cells = signature.read([reference.signature, processed.signature])
        reference_cells, processed_cells = cells / signature.STEPS_PER_LEVEL
        error = float((processed_cells - reference_cells).var())
        if (
            _CLEARLY * (error - CODING_NOISE) > reference_cells.var() + processed_cells.var()
            and not damaged(cells[:1], cells[1:])[0]
        ):
            return FrameClass.UNRELATED
        self.usual_error += (error - self.usual_error) / 8
        return FrameClass.EXPECTED

    @property
    def _tolerance(self) -> float:
        return _CLEARLY * self.usual_error + CODING_NOISE


@brief_kernel
def _energies(packed: NDArray[np.uint8]) -> tuple[float, float, float]:
    """Of two ends' signatures now and then: the error about its mean, and how far each end has moved."""
    cells = np.empty((4, signature.CELLS), np.int32)
    unpack_into(packed.reshape(4, -1), signature.BITS, cells)
    total = error = reference_cells = processed_cells = 0
    count = cells.shape[1]
    for at in range(count):
        difference = cells[1, at] - cells[0, at]
        total += difference
        error += difference**2
        reference_cells += (cells[0, at] - cells[2, at]) ** 2
        processed_cells += (cells[1, at] - cells[3, at]) ** 2
    scale = count * signature.STEPS_PER_LEVEL**2
    return (error - total**2 / count) / scale, reference_cells / scale, processed_cells / scale
