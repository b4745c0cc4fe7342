"""MOS and viewer screening after ITU-R BT.500. Votes have a row per clip, a column per viewer, and NaN gaps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Votes = NDArray[np.float64]

Z_95 = 1.96
_MOST_STRAYS, _LEAST_LOPSIDED = 0.05, 0.3
"""ITU-R BT.500 rejects a viewer who strays often, unless mostly to one side."""


class Opinion(NamedTuple):
    """Popovych (2017), equations 2.10 to 2.13, after ITU-R BT.500."""

    mean: float | None
    ci95: float | None
    """Half the interval's width."""
    std: float | None
    votes: int


class Screening(NamedTuple):
    above: int
    below: int
    """On how many clips a viewer's vote lay far above the others, and far below: P and Q in BT.500."""
    rejected: bool


def opinion(row: Votes) -> Opinion:
    cast = row[~np.isnan(row)]
    if len(cast) < 2:
        return Opinion(float(cast[0]) if len(cast) else None, None, None, len(cast))
    std = float(cast.std(ddof=1))
    return Opinion(float(cast.mean()), Z_95 * std / math.sqrt(len(cast)), std, len(cast))


def screen(votes: Votes, *, ddof: int) -> list[Screening]:
    """BT.500's test of each viewer. It divides a clip's variance by N - `ddof`: 1 in the text, and 0 in sureal."""
    above, below = np.zeros((2, votes.shape[1]), int)
    for row in votes:
        cast = row[~np.isnan(row)]
        if len(set(cast)) < 2:  # by the letter, every one of a unanimous clip's votes would stray both ways
            continue
        mean = cast.mean()
        kurtosis = np.mean((cast - mean) ** 4) / cast.var() ** 2
        far = (2 if 2 <= kurtosis <= 4 else math.sqrt(20)) * cast.std(ddof=ddof)
        above += row >= mean + far
        below += row <= mean - far
    strays = above + below
    rejected = (strays / len(votes) > _MOST_STRAYS) & (abs(above - below) / np.maximum(strays, 1) < _LEAST_LOPSIDED)
    rejected &= not rejected.all()
    return list(map(Screening, above.tolist(), below.tolist(), rejected.tolist()))


def differences(votes: Votes, references: list[int], top: float) -> Votes:
    """Each vote less that viewer's own for the clip's reference, whose row is given, plus the top of the scale."""
    return np.asarray(votes - votes[references] + top)
