"""What one processed frame seems to be, from its signature and that of the reference frame which was due.

Energies are mean squares over a signature's cells, in 8-bit levels.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ..incidents.black import is_black, is_lit
from ..join.align.content.evidence import NOISE, damaged
from ..join.buffer.timeline import Frame
from ..kernels import signature
from ..kernels.jit import brief_kernel
from ..kernels.packing import unpack_into

_CLEARLY = 4
"""One energy is clearly more than another at this ratio."""


class FrameClass(Enum):
    RIGHT = auto()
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
    seemed: FrameClass = FrameClass.RIGHT
    usual_error: float = 0

    def look(self, reference: Frame, processed: Frame) -> FrameClass:
        ours, theirs = reference.signature, processed.signature
        before = bytes.fromhex("".join(self.held)) if self.held else ours + theirs
        error, ours_moved, theirs_moved = _energies(np.frombuffer(ours + theirs + before, np.uint8))
        moving = ours_moved > NOISE
        changed = theirs_moved > NOISE or (moving and _CLEARLY * theirs_moved > ours_moved)
        if changed or not self.held:
            self.held = ours.hex(), theirs.hex()
        if is_black(theirs) and (self.seemed is FrameClass.BLACK or is_lit(ours)):
            self.seemed = FrameClass.BLACK
        elif not changed and (moving or self.seemed is FrameClass.FROZEN):
            self.seemed = FrameClass.FROZEN
        elif error > self._tolerance:
            self.seemed = FrameClass.CHANGED
        else:
            self.seemed, self.usual_error = FrameClass.RIGHT, self.usual_error + (error - self.usual_error) / 8
        return self.seemed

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
        ours, theirs = cells / signature.STEPS_PER_LEVEL
        error = float((theirs - ours).var())
        if _CLEARLY * (error - NOISE) > ours.var() + theirs.var() and not damaged(cells[:1], cells[1:])[0]:
            return FrameClass.UNRELATED
        self.usual_error += (error - self.usual_error) / 8
        return FrameClass.RIGHT

    @property
    def _tolerance(self) -> float:
        return _CLEARLY * self.usual_error + NOISE


@brief_kernel
def _energies(packed: NDArray[np.uint8]) -> tuple[float, float, float]:
    """Of two ends' signatures now and then: the error about its mean, and how far each end has moved."""
    cells = np.empty((4, signature.CELLS), np.int32)
    unpack_into(packed.reshape(4, -1), signature.BITS, cells)
    total = error = ours = theirs = 0
    count = cells.shape[1]
    for at in range(count):
        difference = cells[1, at] - cells[0, at]
        total += difference
        error += difference**2
        ours += (cells[0, at] - cells[2, at]) ** 2
        theirs += (cells[1, at] - cells[3, at]) ** 2
    scale = count * signature.STEPS_PER_LEVEL**2
    return (error - total**2 / count) / scale, ours / scale, theirs / scale
