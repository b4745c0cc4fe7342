"""Raises a live link's faults before the join confirms them, for low-latency alarms.

The join looks seconds ahead before it decides a frame. So where the newest frames are in doubt, this asks it what it
would decide now. Nothing that it finds goes into a table.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Row, Status
from vqstream.schemas.timecode import Timebase

from ..incidents.faults import CODING_NOISE
from ..join.buffer.timeline import Frame
from ..join.channel import JoinView
from ..join.link import LinkJoin
from ..join.link_state import PROCESSED, REFERENCE
from ..join.score.decision import Slot
from ..settings import ChannelSettings
from .doubt import look
from .fault_triggers import KINDS, FaultTriggers
from .frame_scorer import FrameScorer
from .trigger import SURE_S, Trigger


@dataclass(slots=True)
class DetectorState(FaultTriggers):
    runs: tuple[int, int] | None = None
    pair: tuple[int, int] = (0, 0)
    """The last match, whether confirmed or provisional."""
    offset: int | None = None
    """That pair's, by its labels."""
    frame: int = 0
    """The next processed frame to look at."""
    unscored: int = 0
    """The first since the last sample of the scores."""
    usual_error: float = 0


class EarlyDetector:
    def __init__(self, link: LinkJoin, view: JoinView, settings: ChannelSettings, state: DetectorState) -> None:
        self.join, self.state, self._settings = link, state, settings
        self._timelines = view.timelines[link.link.from_node], view.timelines[link.link.to_node]
        self._by_content = settings.align in ("auto", "content")
        self._scorer = FrameScorer(link, self._timelines, settings, view.pictures)
        if not state.triggers.keys() <= {*KINDS, *self._scorer.thresholds}:
            self._reset()  # a threshold has left the configuration, and nothing would spend its trigger

    def advance(self, rows: Sequence[Row]) -> list[EventRow]:
        """Take the new frames, and the rows that came of them. Returns each trigger that fired and is now spent."""
        state, link = self.state, self.join.link
        if not self._follow_join():
            fired = [trigger.event(link) for trigger in state.triggers.values() if trigger.fired]
            self._reset()
            return fired
        if state.triggers:
            self._confirm(rows)
        start, end = state.frame, self._ready()
        if end <= start:
            return []
        state.frame, timebase = end, self._timebase
        in_doubt, matches, spent = self._is_in_doubt(start, end, timebase), None, list[EventRow]()
        if in_doubt or state.any_picture_fault:
            matches = self._ask_join(end - start, timebase, in_doubt=in_doubt)
            spent += state.spend(link, *KINDS)
        if matches is not None or state.triggers or self._scorer.is_due(end - state.unscored, timebase):
            spent += self._score(matches)
        return spent

    @property
    def _timebase(self) -> Timebase:
        return self._timelines[PROCESSED].timebase

    def _reset(self) -> None:
        state = self.state
        state.runs, state.offset, state.usual_error, state.triggers, state.cleared_us = None, None, 0, {}, {}

    def _confirm(self, rows: Sequence[Row]) -> None:
        link, timebase = self.join.state, self._timebase
        waiting = self.state.frame - link.cursors[PROCESSED].frame
        events = [row for row in rows if isinstance(row, EventRow) and row.link == self.join.link]
        since = [waiting + timebase.frames((link.decided_us - event.end_time_us) / 1e6) + 1 for event in events]
        self.state.confirm(list(zip(events, since, strict=True)), timebase)

    def _follow_join(self) -> bool:
        """Take up the join's last match. Returns whether there is one to go by, in two runs that are live."""
        state, link = self.state, self.join.state
        numbers = link.cursors[REFERENCE].run, link.cursors[PROCESSED].run
        if link.pair is None or link.expired or state.runs not in (None, numbers):
            return False
        if state.runs is None:
            runs = (timeline.run(number) for timeline, number in zip(self._timelines, numbers, strict=True))
            if not all(run and run.live for run in runs):
                return False
            state.runs, state.frame, state.unscored = numbers, link.pair[1], link.pair[1]
        elif link.pair[1] <= state.pair[1]:
            return True
        state.pair, state.offset = link.pair, link.incidents.offset_frames
        return True

    def _due(self, frame: int) -> int:
        """The reference frame of a processed one, if the offset holds."""
        reference, processed = self.state.pair
        return reference + round((frame - processed) * self.join.state.lock.ratio)

    def _ready(self) -> int:
        """The end of the processed frames that have come, and whose reference frames have."""
        link, (reference, processed) = self.join.state, self._timelines
        sent = reference.end_of_run(link.cursors[REFERENCE].run) - 1 - self.state.pair[0]
        end = min(
            processed.end_of_run(link.cursors[PROCESSED].run), self.state.pair[1] + int(sent / link.lock.ratio) + 1
        )
        return end if end > processed.state.start else 0

    def _pair(self, frame: int) -> tuple[Frame, Frame] | None:
        """None where the join has let go of either, or a tap did not see it."""
        (reference, processed), due = self.join.compared, self._due(frame)
        if not reference.state.start <= due < reference.end or frame < processed.state.start:
            return None
        pair = reference.frame(due), processed.frame(frame)
        return pair if pair[0].seen and pair[1].seen else None

    def _is_in_doubt(self, start: int, end: int, timebase: Timebase) -> bool:
        """It looks often enough to meet any fault that could raise an alarm."""
        state, link, step = self.state, self.join.state, timebase.frames(SURE_S)
        if not self._by_content:
            return link.in_picture_fault
        doubt = False
        for frame in reversed(range(end - 1, start - 1, -step)):
            if pair := self._pair(frame):
                unlike, error = look(self._pair(frame - step + 1) or pair, pair, float(state.usual_error))
                doubt |= unlike or link.lock.offset(*pair) != state.offset
                state.usual_error += 0 if unlike else (error - state.usual_error) / 2
        return doubt

    def _ask_join(self, new_frames: int, timebase: Timebase, *, in_doubt: bool) -> Mapping[int, Slot]:
        """Set the triggers by its provisional incidents. Returns its provisional matches."""
        state, lock = self.state, self.join.state.lock
        # If such a fault ends at another offset, the join will find that by itself. To ask costs a search each time.
        unchanged = in_doubt and self._by_content and state.fault_goes_on
        state.let_pass(new_frames, timebase, unchanged=unchanged)
        # On a still with no timecode the offset is a guess, and a delay would pass for a freeze.
        if unchanged or (self._by_content and not (lock.content.confirmed or self.join.labelled)):
            return {}
        found = self.join.decide_provisionally(state.frame)
        if found.pair:
            state.pair, state.offset = found.pair, found.offset_frames
        if state.frame - 1 in found.matches and (pair := self._pair(state.frame - 1)):
            # Step by step, since the join takes a short stretch of another programme for damage.
            state.usual_error = min(look(pair, pair, 0.0)[1], 2 * state.usual_error + CODING_NOISE)
        incidents = [(event, state.frame - end) for event, end in found.incidents]
        state.note(incidents, timebase, self._settings.alarms.min_duration_s)
        return found.matches

    def _score(self, matches: Mapping[int, Slot] | None) -> Iterator[EventRow]:
        """The frames since the last sample. Without `matches`, they are at the offset that was last known."""
        state = self.state
        frames, state.unscored = range(state.unscored, state.frame), state.frame

        def slot(frame: int) -> Slot | None:
            if matches is not None and frame in matches:
                return matches[frame]
            if not (pair := self._pair(frame)):
                return None
            usual = matches is None and self.join.state.lock.offset(*pair) == state.offset
            return Slot(Status.MATCHED if usual else Status.UNSEEN, self._due(frame), frame, pair[0].time_us)

        for threshold, decision, value in self._scorer.scores(frames, slot, failing=state.triggers):
            model, timebase = threshold.model, decision.frame.timebase
            failing = value is not None and threshold.fails(value, failing=model in state.triggers)
            if value is not None and failing and model not in state.triggers:
                least = timebase.frames(max(threshold.min_duration_s, SURE_S))
                when = decision.slot.time_us, decision.timecode
                state.triggers[model] = Trigger(EventKind.LOW_QUALITY, model, least, *when, threshold.describe(value))
            if model in state.triggers:
                state.triggers[model].count(decision.frame, bad=failing)
                yield from state.spend(self.join.link, model)
