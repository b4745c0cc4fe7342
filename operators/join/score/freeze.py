"""Finds a freeze among frames that were paired by timecode or position, which alignment by content would have found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link, Status

from ...incidents.faults import CODING_NOISE, describe, is_black, stands_still
from ...incidents.incident import OpenIncident
from ...kernels import signature
from ...kernels.jit import brief_kernel
from ..align.content.cells import distance
from .decision import Decision


@dataclass(slots=True)
class Freeze:
    open: OpenIncident | None = None
    held: tuple[str, str] | None = None
    """The two ends' signatures, in hex, when the processed picture last changed."""

    def note(self, link: Link, decision: Decision, min_duration_s: float) -> Iterator[EventRow]:
        reference, processed = decision.reference, decision.processed
        if not (reference and processed and decision.slot.status is Status.MATCHED):
            return
        if self.passes([reference.signature], [processed.signature]) or is_black(processed.signature):
            yield from self.close(link)
            return
        if self.open is None:
            details, least = describe(EventKind.FREEZE, link), processed.timebase.frames(min_duration_s)
            self.open = OpenIncident(decision.slot.time_us, decision.timecode, details, least_frames=least)
        self.open.add_frame(decision.slot.time_us + processed.timebase.duration_us(1))

    def passes(self, reference: Sequence[bytes], processed: Sequence[bytes]) -> bool:
        """Whether none of these pairs of signatures is frozen. If so, they have been noted."""
        before = tuple(map(bytes.fromhex, self.held)) if self.held else (reference[0], processed[0])
        pairs = [before, *zip(reference, processed, strict=True)]
        held = _last_change(signature.read([each for pair in pairs for each in pair]), self.open is not None)
        if held >= 0:
            self.held = pairs[held][0].hex(), pairs[held][1].hex()
        return held >= 0

    def close(self, link: Link) -> Iterator[EventRow]:
        incident, self.open = self.open, None
        if incident and incident.lasting:
            yield incident.row(link, EventKind.FREEZE)


@brief_kernel
def _last_change(cells: NDArray[np.int32], frozen: bool) -> int:
    """The pair at which the processed picture last changed, or -1 if it stood still while the reference moved."""
    flat, held = cells.ravel(), 0
    for pair in range(1, len(cells) // 2):
        reference_moved = distance(flat, 2 * pair, flat, 2 * held)
        if not stands_still(distance(flat, 2 * pair + 1, flat, 2 * held + 1), reference_moved):
            held = pair
        elif frozen or reference_moved > CODING_NOISE:
            return -1
    return held
