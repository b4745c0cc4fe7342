"""Field matching: finds film in 3:2 pulldown from the pictures themselves, and puts each film frame together again.

A Viterbi search follows the cadence through stills and edits. FFmpeg's `fieldmatch` takes only 8 bits, and matches
true video too. The constants are our choice, from real footage.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from av import VideoFrame
from numpy.typing import NDArray

from vqstream.schemas.picture import Picture, Plane

from ..picture import planes
from ..picture.fields import Scan, sample_lines
from .weaver import Weaver, same_format

_T = TypeVar("_T")
_Reals = NDArray[np.float64]
_Lines = NDArray[np.int32]

TELECINE = "it is film in 3:2 pulldown: each frame's first field is woven with its partner, and not deinterlaced"
TELECINE_RATE = 30
_LOOKAHEAD = 7
_GROUPS, _COLUMNS = 64, 128
_NOISE = 0.25
"""In squared 8-bit levels."""

# The states: the five frames of 2:3 pulldown, the five of 2:3:3:2, and video. Letters are film frames.
_FRAMES = ("AA", "BB", "BC", "CD", "DD", "AA", "BB", "BC", "CC", "DD", "video")
_VIDEO = len(_FRAMES) - 1
_PREVIOUS = np.array([4, 0, 1, 2, 3, 9, 5, 6, 7, 8, _VIDEO])
_MIXED = np.array([0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0], bool)
_MATCH = np.array([-1, -1, 1, 1, 0, -1, -1, 1, 0, -1, 0])
_REPEAT = np.array([0, 0, 1, 0, -1, 0, 0, 1, -1, 0, 0])
_LEAST_SHARE, _LEAST_SHARE_EXPECTED = 0.2, 0.05
"""Of the `_MATCH` and `_REPEAT` that clean film would show. Pictures that show less speak for video."""
_BREAK, _FIRST_FILM = 2, 1
"""The costs of a change of cadence, and of beginning as film."""
_CLEAR_REPEAT, _LEAST_VOTES = 0.25, 4


class _Measured(NamedTuple, Generic[_T]):
    frame: VideoFrame
    scan: Scan
    tag: _T
    match: float
    """Where the first field lies between two second fields: 1 at the frame before's, -1 at its own, 0 in video."""
    came_from: NDArray[np.intp]
    """For each state, the one before on the best path to it."""


def match_fields(
    frames: Iterable[tuple[VideoFrame, Scan, _T]], *, expected: bool
) -> Iterator[tuple[VideoFrame, bool, _T]]:
    """One frame for each, and whether it is film. A film frame is flagged progressive, and every fourth comes twice.

    Video, and a field that an edit has parted from its partner, are left to be deinterlaced. Film that is
    `expected` needs less evidence.
    """
    weaver = Weaver()
    before: VideoFrame | None = None
    for (frame, scan, tag, match, _), state, following in _cadence(
        frames, _LEAST_SHARE_EXPECTED if expected else _LEAST_SHARE
    ):
        earlier = before if before and same_format(before, frame) and match + _MATCH[state] / 2 > 0 else None
        before = frame
        if scan is Scan.PROGRESSIVE:
            yield frame, False, tag
        elif state == _VIDEO or (not earlier and _MIXED[_PREVIOUS[following]]):
            yield weaver.flagged(frame, scan), state != _VIDEO, tag
        else:
            whole = weaver.of_frames(frame, earlier, scan) if earlier else frame
            yield weaver.flagged(whole, Scan.PROGRESSIVE), True, tag


def film_field_order(pictures: Iterable[Picture]) -> Scan | None:
    """Of pictures that are flagged progressive: their field order, as soon as they show that they are in pulldown."""
    votes, recent = dict.fromkeys((Scan.TOP_FIRST, Scan.BOTTOM_FIRST), 0), deque[float](maxlen=2)
    for pair in pairwise(_sample(each.luma, each.bit_depth, Scan.TOP_FIRST) for each in pictures):
        _, repeat, _ = _measure(*pair)
        # A repeated second field comes one or two frames after a repeated first field, and three or four before one.
        if any(repeat * earlier < 0 and min(abs(repeat), abs(earlier)) > _CLEAR_REPEAT for earlier in recent):
            votes[Scan.of(top_first=repeat < 0)] += 1
        recent.append(repeat)
        fewer, more = sorted(votes, key=votes.__getitem__)
        if votes[more] >= _LEAST_VOTES * (1 + votes[fewer]):
            return more
    return None


class _CadenceSearch:
    def __init__(self, least_share: float) -> None:
        self._least = least_share * (abs(_MATCH) + abs(_REPEAT))
        self.scores: _Reals = np.where(np.arange(len(_FRAMES)) == _VIDEO, 0.0, -_FIRST_FILM)
        """How much better than video the best path to each state explains the frames."""
        self._before: _Lines | None = None

    def add(self, lines: _Lines | None) -> tuple[float, NDArray[np.intp]]:
        """Returns the frame's `match` and `came_from`. A progressive frame has no `lines`."""
        match, repeat, motion = _measure(self._before, lines)
        gains = match * _MATCH + repeat * _REPEAT - motion * self._least
        going_on, broken, best = self.scores[_PREVIOUS], self.scores.max() - _BREAK, self.scores.argmax()
        self.scores, self._before = np.maximum(going_on, broken) + gains, lines
        return match, np.where(going_on >= broken, _PREVIOUS, best)


def _cadence(
    frames: Iterable[tuple[VideoFrame, Scan, _T]], least_share: float
) -> Iterator[tuple[_Measured[_T], int, int]]:
    """Each frame with its state, and the next frame's. Nothing is held back until a frame is interlaced."""
    search, waiting = None, deque[_Measured[_T]]()
    for frame, scan, tag in frames:
        if scan is Scan.PROGRESSIVE and not search:
            yield _Measured(frame, scan, tag, 0, _PREVIOUS), _VIDEO, _VIDEO
            continue
        search = search or _CadenceSearch(least_share)
        lines = None if scan is Scan.PROGRESSIVE else _sample(*_luma(frame), scan)
        waiting.append(_Measured(frame, scan, tag, *search.add(lines)))
        if len(waiting) > _LOOKAHEAD:
            yield _trace_back(waiting, search)
    while search and waiting:
        yield _trace_back(waiting, search)


def _trace_back(waiting: deque[_Measured[_T]], search: _CadenceSearch) -> tuple[_Measured[_T], int, int]:
    """Takes out the oldest frame."""
    oldest, state, following = waiting.popleft(), int(search.scores.argmax()), _VIDEO
    for later in reversed(waiting):
        state, following = int(later.came_from[state]), state
    return oldest, state, following


def _luma(frame: VideoFrame) -> tuple[Plane, int]:
    if frame.format.name != planes.planar_format(frame.format.name) or frame.planes[0].line_size < 0:
        frame = frame.reformat(format="gray")
    return planes.views(frame)[0], planes.bit_depth(frame.format)


def _sample(luma: Plane, bit_depth: int, scan: Scan) -> _Lines:
    """The even rows are of the first field."""
    lines = sample_lines(luma, bit_depth, _GROUPS, _COLUMNS)
    return lines if scan is Scan.TOP_FIRST else lines[::-1]


def _measure(before: _Lines | None, now: _Lines | None) -> tuple[float, float, float]:
    """A frame's `match`; 1 or -1 where only its first or its second field repeats; and from 0 to 1, its motion."""
    if before is None or now is None or before.shape != now.shape or not now.size:
        return 0, 0, 0
    first, second = float(np.square(now[::2] - before[::2]).mean()), float(np.square(now[1::2] - before[1::2]).mean())
    towards = np.mean((now[1] - before[1]) * (now[1] + before[1] - now[0] - now[2]))
    match = float(np.clip(towards / (max(first, second) + _NOISE), -1, 1))
    return match, (second - first) / (first + second + _NOISE), (first + second) / (first + second + _NOISE)
