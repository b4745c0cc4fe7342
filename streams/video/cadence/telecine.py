"""Field matching: finds film in 3:2 pulldown from the pictures themselves, and puts each film frame together again.

A Viterbi search follows the cadence through stills and edits. FFmpeg's `fieldmatch` takes only 8 bits, and matches
true video too. The constants are our choice, from real footage.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from av import VideoFrame
from numpy.typing import NDArray

from ..picture import planes
from ..picture.fields import Scan, sample_lines
from .weaver import Weaver, same_format

_T = TypeVar("_T")
_Reals = NDArray[np.float64]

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
_LEAST_SHARE = 0.2
"""Of the `_MATCH` and `_REPEAT` that clean film would show. Pictures that show less speak for video."""
_BREAK, _FIRST_FILM = 2, 1
"""The costs of a change of cadence, and of beginning as film."""


class _Measured(NamedTuple, Generic[_T]):
    frame: VideoFrame
    scan: Scan
    tag: _T
    match: float
    """Where the first field lies between two second fields: 1 at the frame before's, -1 at its own, 0 in video."""
    came_from: NDArray[np.intp]
    """For each state, the one before on the best path to it."""


def match_fields(frames: Iterable[tuple[VideoFrame, Scan, _T]]) -> Iterator[tuple[VideoFrame, bool, _T]]:
    """One frame for each, and whether it is film. A film frame is flagged progressive, and every fourth comes twice.

    Video, and a field that an edit has parted from its partner, are left to be deinterlaced.
    """
    weaver = Weaver()
    before: VideoFrame | None = None
    for (frame, scan, tag, match, _), state, following in _cadence(frames):
        earlier = before if before and same_format(before, frame) and match + _MATCH[state] / 2 > 0 else None
        before = frame
        if scan is Scan.PROGRESSIVE:
            yield frame, False, tag
        elif state == _VIDEO or (not earlier and _MIXED[_PREVIOUS[following]]):
            yield weaver.flagged(frame, scan), state != _VIDEO, tag
        else:
            whole = weaver.of_frames(frame, earlier, scan) if earlier else frame
            yield weaver.flagged(whole, Scan.PROGRESSIVE), True, tag


def _cadence(frames: Iterable[tuple[VideoFrame, Scan, _T]]) -> Iterator[tuple[_Measured[_T], int, int]]:
    """Each frame with its state, and the next frame's."""
    scores = np.where(np.arange(len(_FRAMES)) == _VIDEO, 0, -_FIRST_FILM)
    waiting: deque[_Measured[_T]] = deque()
    before: NDArray[np.int32] | None = None

    def oldest() -> tuple[_Measured[_T], int, int]:
        state, following = int(scores.argmax()), _VIDEO
        measured = waiting.popleft()
        for later in reversed(waiting):
            state, following = int(later.came_from[state]), state
        return measured, state, following

    for frame, scan, tag in frames:
        if scan is Scan.PROGRESSIVE and not waiting:
            yield _Measured(frame, scan, tag, 0, _PREVIOUS), _VIDEO, _VIDEO
            before = None
            continue
        lines = None if scan is Scan.PROGRESSIVE else _sample(frame, scan)
        match, gains = _evidence(before, lines)
        going_on, broken = scores[_PREVIOUS], scores.max() - _BREAK
        waiting.append(_Measured(frame, scan, tag, match, np.where(going_on >= broken, _PREVIOUS, scores.argmax())))
        scores, before = np.maximum(going_on, broken) + gains - scores.max(), lines
        while len(waiting) > (0 if lines is None else _LOOKAHEAD):
            yield oldest()
    while waiting:
        yield oldest()


def _sample(frame: VideoFrame, scan: Scan) -> NDArray[np.int32]:
    """The even rows are of the first field."""
    if frame.format.name != planes.planar_format(frame.format.name) or frame.planes[0].line_size < 0:
        frame = frame.reformat(format="gray")
    lines = sample_lines(planes.views(frame)[0], planes.bit_depth(frame.format), _GROUPS, _COLUMNS)
    return lines if scan is Scan.TOP_FIRST else lines[::-1]


def _evidence(before: NDArray[np.int32] | None, now: NDArray[np.int32] | None) -> tuple[float, _Reals]:
    """A frame's `match`, and how much better than video each state explains it."""
    if before is None or now is None or before.shape != now.shape or not now.size:
        return 0.0, np.zeros(len(_FRAMES))
    first, second = float(np.square(now[::2] - before[::2]).mean()), float(np.square(now[1::2] - before[1::2]).mean())
    towards = np.mean((now[1] - before[1]) * (now[1] + before[1] - now[0] - now[2]))
    match = float(np.clip(towards / (max(first, second) + _NOISE), -1, 1))
    repeat = (second - first) / (second + first + _NOISE)
    least = _LEAST_SHARE * (first + second) / (first + second + _NOISE)
    return match, match * _MATCH + repeat * _REPEAT - least * (abs(_MATCH) + abs(_REPEAT))
