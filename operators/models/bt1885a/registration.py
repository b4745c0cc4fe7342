"""Model A's registration in space and time (Annex A, clause 2.3).

The join has aligned the two feeds and calibration has undone their shift, so only what those leave is searched for.
"""

from statistics import mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

REACH = 2
"""Pixels, each way."""
SIDE = 2 * REACH + 1
MAX_DELAY = 2
DELAYS = range(-MAX_DELAY, MAX_DELAY + 1)
"""Frames by which a picture comes after its reference frame."""
FIELDS = 2
_FIELD_RATIO = 10 ** (2 / 10)  # 2 dB
# The least correction comes first, so that it wins a tie.
_DELAY_ORDER = np.argsort(np.abs(DELAYS), kind="stable")
_SHIFT_ORDER = np.argsort(np.sum((np.indices((SIDE, SIDE)) - REACH) ** 2, axis=0), axis=None, kind="stable")

Floats = NDArray[np.float64]


class Registration(NamedTuple):
    mse: float
    delay: int
    down: int
    right: int


def register(errors: Floats, counts: Floats, window: int) -> Registration | None:
    """`counts` has the pixels by frame, delay and field, and `errors` their summed squares, by shift too.

    Each frame gets the best delay of the `window` frames around it, or one either side if that suits it better.
    """
    if not counts.any():
        return None
    shift = _shift(errors.reshape(*counts.shape, -1).sum(axis=0), counts.sum(axis=0))
    down, right = divmod(shift, SIDE)
    errors, counts = errors[..., down, right].sum(axis=2), counts.sum(axis=2)

    frames = np.arange(len(counts))
    starts, stops = (frames - window // 2).clip(0), (frames + (window + 1) // 2).clip(max=len(frames))
    totals = (np.pad(np.cumsum(each, axis=0), [(1, 0), (0, 0)]) for each in (errors, counts))
    by_window = _least(_mean(*(total[stops] - total[starts] for total in totals)), _DELAY_ORDER)
    # A frame whose partner lies outside the window is left out: its neighbours' errors would be those of motion.
    paired = counts[frames, by_window] > 0
    if not paired.any():
        return None
    near = np.abs(np.arange(len(DELAYS)) - by_window[:, None]) <= 1
    chosen = frames[paired], _least(_mean(errors, counts * near), _DELAY_ORDER)[paired]
    mse = float(errors[chosen].sum() / counts[chosen].sum())
    return Registration(mse, DELAYS[mode(by_window[paired])], down - REACH, right - REACH)


def _shift(errors: Floats, counts: Floats) -> int:
    """That of whole frames, or that of the worse field where the two differ by more than 2 dB."""
    even, odd = (_mean(errors[:, field], counts[:, field, None]).min(axis=0) for field in range(FIELDS))
    better, worse = sorted([even, odd], key=np.min)
    if np.inf > worse.min() > _FIELD_RATIO * better.min():
        return int(_least(worse, _SHIFT_ORDER))
    return int(_least(_mean(errors.sum(axis=1), counts.sum(axis=1)[:, None]).min(axis=0), _SHIFT_ORDER))


def _mean(errors: Floats, counts: Floats) -> Floats:
    return np.where(counts > 0, errors / np.maximum(counts, 1), np.inf)


def _least(means: Floats, order: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.asarray(order[means[..., order].argmin(axis=-1)])
