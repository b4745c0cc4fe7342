"""Two cheap tests that spare the Viterbi search: a lock that plainly holds, and a programme that is plainly another."""

import numpy as np

from vqstream.operators.kernels import signature
from vqstream.operators.kernels.jit import brief_kernel

from ...buffer.timeline import Frame
from .cells import Signatures, distance

_PROBES = 5
_RELATED_SHARE, _RELATED_FLOOR = 0.5, 20
"""Our choice: of a picture's variance, the most that its source may leave unexplained. The search allows less."""
_RIVAL_RATIO, _RIVAL_FLOOR, _ERROR_SHARE = 4, 0.02, 0.1
"""Our choice: how much worse a neighbour must fit, and the share of a picture's variance that its error may have."""


def lock_holds(anchor: bytes, reference: list[Frame], processed: list[Frame]) -> bool:
    """Whether each processed frame is far more like the reference frame that is due than like those beside it.

    `anchor` is the signature before the first reference frame, and `reference` has one frame more than `processed`.
    """
    signatures = [frame.signature for frame in (*reference, *processed) if frame.seen]
    all_seen = len(signatures) == len(reference) + len(processed)
    return all_seen and _diagonal_is_clear(signature.read([anchor, *signatures]), len(processed))


def may_be_related(reference: list[Frame], processed: list[Frame]) -> bool:
    """Whether any of a few processed frames, spread from first to last, looks at all like some reference frame."""
    probes = [processed[at * (len(processed) - 1) // (_PROBES - 1)] for at in range(_PROBES)]
    if not all(frame.seen for frame in (*reference, *probes)):
        return True
    sides = (signature.read([frame.signature for frame in side]) for side in (reference, probes))
    return _any_alike(*sides)


@brief_kernel
def _diagonal_is_clear(cells: Signatures, count: int) -> bool:
    """The rows are the anchor, `count` + 1 reference frames and `count` processed frames."""
    flat, means = cells.ravel(), cells.sum(axis=1) / (signature.CELLS * signature.STEPS_PER_LEVEL)
    errors = np.empty(3)
    for at in range(count):
        shown = count + 2 + at
        for step in range(3):
            errors[step] = distance(flat, shown, flat, at + step) - (means[shown] - means[at + step]) ** 2
        variance = np.var(cells[shown]) / signature.STEPS_PER_LEVEL**2
        if min(errors[0], errors[2]) <= _RIVAL_RATIO * errors[1] + _RIVAL_FLOOR or errors[1] > _ERROR_SHARE * variance:
            return False
    return True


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
