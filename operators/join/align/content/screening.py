"""A cheap test that spares the Viterbi search on a link that carries another programme."""

import numpy as np

from vqstream.operators.kernels import signature
from vqstream.operators.kernels.jit import brief_kernel

from ...buffer.timeline import Frame
from .cells import Signatures, distance

_PROBES = 5
_RELATED_SHARE, _RELATED_FLOOR = 0.5, 20
"""Our choice: of a picture's variance, the most that its source may leave unexplained. The search allows less."""


def may_be_related(reference: list[Frame], processed: list[Frame]) -> bool:
    """Whether any of a few processed frames, spread from first to last, looks at all like some reference frame."""
    probes = [processed[at * (len(processed) - 1) // (_PROBES - 1)] for at in range(_PROBES)]
    if not all(frame.seen for frame in (*reference, *probes)):
        return True
    sides = (signature.read([frame.signature for frame in side]) for side in (reference, probes))
    return _any_alike(*sides)


@brief_kernel
def _any_alike(reference: Signatures, probes: Signatures) -> bool:
    unit, reference_cells, probe_cells = signature.CELLS * signature.STEPS_PER_LEVEL, reference.ravel(), probes.ravel()
    means = reference.sum(axis=1) / unit
    for probe in range(len(probes)):
        levels = probes[probe] / signature.STEPS_PER_LEVEL
        mean, limit = np.mean(levels), _RELATED_SHARE * np.var(levels) + _RELATED_FLOOR
        for place in range(len(reference)):
            if distance(probe_cells, probe, reference_cells, place) - (mean - means[place]) ** 2 < limit:
                return True
    return False
