"""An aligner's input and output: each end's undecided frames, and the steps that use them up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vqstream.schemas.features import Ending
from vqstream.schemas.results import Status

from ..buffer.timeline import Frame, Timeline


class Step(NamedTuple):
    """One row's decision. It uses up the next frame of either side, or of both."""

    status: Status
    reference: bool
    processed: bool
    certain: bool = True
    """Of a match: whether the pictures rule out every other partner."""


MATCH = Step(Status.MATCHED, reference=True, processed=True)
UNCERTAIN_MATCH = MATCH._replace(certain=False)


def count_matches(steps: Sequence[Step]) -> int:
    return steps.count(MATCH) + steps.count(UNCERTAIN_MATCH)


def reference_only(status: Status, count: int = 1) -> list[Step]:
    return [Step(status, reference=True, processed=False)] * count


def processed_only(status: Status, count: int = 1) -> list[Step]:
    return [Step(status, reference=False, processed=True)] * count


@dataclass(slots=True)
class Cursor:
    """How far a link has got on one node's timeline."""

    run: int = 0
    frame: int = 0


class Side:
    """The undecided frames of one node's current run."""

    def __init__(self, timeline: Timeline, cursor: Cursor, *, silent: bool, spare: int = 0) -> None:
        """The last `spare` frames are kept out of sight until no more can follow them."""
        self._timeline, self._start, self.run = timeline, cursor.frame, cursor.run
        run = timeline.run(cursor.run)
        ending = run and run.ending
        self._run_start = run.start if run else cursor.frame
        self.pending = ((timeline.end if run.end is None else run.end) - cursor.frame) if run else 0
        self.live = bool(run and run.live)
        self.silent = silent
        self.closed = ending is not None
        self.finished = ending is Ending.FINISHED
        self.succeeded = timeline.run(cursor.run + 1) is not None
        """Whether the next run has begun."""
        self.final = self.closed or silent
        """Whether there is no use in waiting for more frames."""
        self.pending -= 0 if self.final else min(spare, self.pending)
        self.lacking = 0
        """How many more frames `has` was last asked for than there are."""
        self.interrupted = self.final and (self.succeeded or not self.finished)
        """Whether the programme may go on beyond these frames."""

    def has(self, count: int) -> bool:
        """Whether the next `count` frames are known, or all that there will be.

        An aligner that looks only at frames for which this holds decides alike however the nodes' records interleave.
        """
        if self.final or self.pending >= count:
            return True
        self.lacking = count - self.pending
        return False

    def peek(self, start: int, end: int) -> list[Frame]:
        return self._timeline.frames(self._start + start, self._start + min(end, self.pending))

    @property
    def head(self) -> Frame:
        return self._timeline.frame(self._start)

    @property
    def last(self) -> Frame:
        """Of the undecided frames."""
        return self._timeline.frame(self._start + self.pending - 1)

    @property
    def successor(self) -> Frame | None:
        """The next run's first frame."""
        run = self._timeline.run(self.run + 1)
        return self._timeline.frame(run.start) if run else None

    @property
    def previous(self) -> Frame | None:
        """The last frame that was decided, if it belongs to this run and is still held."""
        known = self._start > max(self._run_start, self._timeline.state.start)
        return self._timeline.frame(self._start - 1) if known else None
