"""Classifies a live link's processed frames before the join confirms them, for low-latency alarms.

The join looks seconds ahead before it decides a frame. This assumes that the last offset still holds, and looks
for another only when the pictures stop fitting. Nothing that it finds goes into a table.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Status

from ..incidents.faults import describe, describe_slip, is_slip
from ..join.align.labels import both_labelled
from ..join.buffer.timeline import Frame
from ..join.channel import JoinView
from ..join.link import LinkJoin
from ..join.score.decision import Decision, Slot
from ..settings import ChannelSettings
from .frame_class import FrameClass, FrameClassifier
from .frame_scorer import FrameScorer
from .trigger import Trigger

_SURE_S = 0.2
"""Less than this may be a change of frame rate, or one frame mistaken for its neighbour."""
_RETRY_S = 1
_KINDS = {FrameClass.BLACK: EventKind.BLACK, FrameClass.FROZEN: EventKind.FREEZE}
_OF_PICTURES = (EventKind.BLACK, EventKind.FREEZE, EventKind.NO_LOCK, EventKind.SLIP, EventKind.MISSING)

_Fault = tuple[float, str]
"""How long it must last, and its details."""


@dataclass(slots=True)
class DetectorState:
    runs: tuple[int, int] | None = None
    pair: tuple[int, int] = (0, 0)
    """Two frames that belong together: the join's last match, or a later one found here."""
    frame: int = 0
    """The next processed frame to judge."""
    offset: int | None = None
    """Before any slip that has yet to fire."""
    skipped: int = 0
    """Reference frames passed over, likewise."""
    classifier: FrameClassifier = field(default_factory=FrameClassifier)
    triggers: dict[str, Trigger] = field(default_factory=dict)
    """By kind, or by model."""
    unscored: list[Slot] = field(default_factory=list)

    def reset(self) -> None:
        self.runs, self.offset, self.skipped, self.classifier, self.triggers = None, None, 0, FrameClassifier(), {}
        self.unscored.clear()


class EarlyDetector:
    def __init__(self, link: LinkJoin, view: JoinView, settings: ChannelSettings, state: DetectorState) -> None:
        self.join, self.state, self._settings = link, state, settings
        self._timelines = view.timelines[link.link.from_node], view.timelines[link.link.to_node]
        self._by_content = settings.align in ("auto", "content")
        self._scorer = FrameScorer(link, self._timelines, settings, view.pictures)
        if not state.triggers.keys() <= {*_OF_PICTURES, *self._scorer.thresholds}:
            state.reset()  # a threshold has left the configuration, and nothing would spend its trigger

    def advance(self) -> Iterator[EventRow]:
        """Judge the new frames. Yields each trigger that fired and is now spent."""
        if not self._follow_join():
            if self.state.runs:
                yield from (trigger.event(self.join.link) for trigger in self.state.triggers.values() if trigger.fired)
                self.state.reset()
            return
        state, slots = self.state, list[Slot]()
        while span := self._next_span():
            yield from self._judge(*span, slots)
        if not slots:
            return
        for threshold, decision, value in self._scorer.scores(state.unscored, slots, failing=state.triggers):
            failing = value is not None and threshold.fails(value, failing=threshold.model in state.triggers)
            fault = (threshold.min_duration_s, threshold.describe(value)) if value is not None and failing else None
            yield from self._count(threshold.model, decision, fault)

    def _follow_join(self) -> bool:
        """Take up the join's last match. Returns whether there is one to go by, in two runs that are live."""
        state, link = self.state, self.join.state
        numbers = link.cursors[0].run, link.cursors[1].run
        if link.pair is None or link.expired or state.runs not in (None, numbers):
            return False
        runs = (timeline.run(number) for timeline, number in zip(self._timelines, numbers, strict=True))
        if state.runs is None and not all(run and run.live for run in runs):
            return False
        if state.runs is None:
            state.runs, state.pair, state.frame = numbers, link.pair, link.pair[1]
        elif link.pair[1] >= state.pair[1]:
            if self._due(link.pair[1]) != link.pair[0]:
                state.offset, state.skipped = None, 0  # the join found this slip, and reports it
            state.pair = link.pair
        return True

    def _due(self, frame: int) -> int:
        reference, processed = self.state.pair
        return reference + round((frame - processed) * self.join.state.lock.ratio)

    def _end(self, end: int) -> int:
        """Of the frames that one end's current run has so far."""
        timeline = self._timelines[end]
        run = timeline.run(self.join.state.cursors[end].run)
        return timeline.end if run is None or run.end is None else run.end

    def _next_span(self) -> tuple[int, int] | None:
        """The next processed frames that can be judged together: the reference frame that is due, and how many."""
        state, (reference, processed), lock = self.state, self._timelines, self.join.state.lock
        state.frame = max(state.frame, processed.state.start)
        while (waiting := self._end(1) - state.frame) > 0 and (
            ready := self._end(0) - (due := self._due(state.frame))
        ) > 0:
            if due >= reference.state.start:
                count = min(waiting, ready) if lock.ratio == 1 else 1
                pairs = list(
                    zip(
                        reference.frames(due, due + count),
                        processed.frames(state.frame, state.frame + count),
                        strict=True,
                    )
                )
                # On a still with no timecode the offset is a guess, and a delay would pass for a freeze.
                sure = not self._by_content or lock.content.confirmed or both_labelled(*pairs[0])
                seen = next((at for at, pair in enumerate(pairs) if not (pair[0].seen and pair[1].seen)), count)
                if sure and seen:
                    return due, seen
            state.frame += 1
        return None

    def _judge(self, due: int, count: int, slots: list[Slot]) -> Iterator[EventRow]:
        """Some or all of a span. Each pair goes into `slots`, as matched only if it is worth scoring."""
        state, first = self.state, self.state.frame
        references, shown = self._timelines[0].frames(due, due + count), self._timelines[1].frames(first, first + count)
        classes = state.classifier.classify(references, shown)
        state.frame += len(classes)
        if self._is_all_well(classes, references, shown):
            slots += [Slot(Status.MATCHED, due + at, first + at, frame.time_us) for at, frame in enumerate(references)]
            return
        for at, (frame_class, reference, processed) in enumerate(zip(classes, references, shown, strict=False)):
            place = due + at
            if frame_class is FrameClass.CHANGED:
                if (found := self._search(processed, place)) is None:
                    frame_class = state.classifier.recognise(reference, processed)
                else:
                    frame_class, place, state.pair = FrameClass.EXPECTED, found, (found, first + at)
                    reference = self._timelines[0].frame(found)
            status = Status.MATCHED if frame_class is FrameClass.EXPECTED else Status.UNSEEN
            slots.append(slot := Slot(status, place, first + at, reference.time_us))
            decision = Decision(slot, reference, processed)
            faults = self._faults(decision, frame_class, place - due - at)
            for kind in _OF_PICTURES if faults or state.triggers else ():
                yield from self._count(kind, decision, faults.get(kind))

    def _is_all_well(self, classes: list[FrameClass], references: list[Frame], shown: list[Frame]) -> bool:
        state = self.state
        if state.triggers or state.skipped or classes.count(FrameClass.EXPECTED) != len(shown):
            return False
        steady = len({one.label - other.label for one, other in zip(references, shown, strict=True)}) == 1
        return steady and self.join.state.lock.offset(references[0], shown[0]) == state.offset

    def _search(self, processed: Frame, due: int) -> int | None:
        """Once the lock is known to be lost, only now and then."""
        lost = self.state.triggers.get(EventKind.NO_LOCK)
        if not self._by_content or (lost and lost.fired and lost.bad % processed.timebase.frames(_RETRY_S)):
            return None
        reference, reach = self._timelines[0], processed.timebase.frames(self._settings.patience_ms / 1000)
        start = max(reference.state.start, due - reach)
        found = self.state.classifier.find(
            processed, reference.frames(start, min(due + reach, self._end(0))), due - start
        )
        return None if found is None else start + found

    def _faults(self, decision: Decision, frame_class: FrameClass, skipped: int) -> dict[str, _Fault]:
        state, link, min_duration_s = self.state, self.join.link, self._settings.alarms.min_duration_s
        if kind := _KINDS.get(frame_class):
            return {kind: (min_duration_s, describe(kind, link))}
        if frame_class is FrameClass.UNRELATED:
            details = f"lock lost: the pictures at {link.to_node} are not those at {link.from_node}"
            return {EventKind.NO_LOCK: (min_duration_s, details)}
        assert decision.reference and decision.processed
        faults: dict[str, _Fault] = {}
        lock = self.join.state.lock
        offset, state.skipped = lock.offset(decision.reference, decision.processed), max(0, state.skipped + skipped)
        if state.offset is None:
            state.offset = offset
        if is_slip(state.offset, offset, lock.ratio, extrapolated=True):
            faults[EventKind.SLIP] = 0, describe_slip(state.offset, offset)
        if state.skipped and state.skipped >= decision.frame.timebase.frames(max(min_duration_s, _SURE_S)):
            faults[EventKind.MISSING] = 0, f"{state.skipped} {describe(EventKind.MISSING, link)}"
        else:
            state.skipped = 0
        return faults

    def _count(self, name: str, decision: Decision, fault: _Fault | None) -> Iterator[EventRow]:
        """Give a frame's verdict to the trigger of a kind or a model."""
        state, reference, processed = self.state, decision.reference, decision.processed
        assert reference and processed
        if name not in state.triggers:
            if fault is None:
                return
            kind, model = (name, None) if name in _OF_PICTURES else (EventKind.LOW_QUALITY, name)
            least = processed.timebase.frames(max(fault[0], _SURE_S))
            state.triggers[name] = Trigger(kind, model, least, reference.time_us, decision.timecode, fault[1])
        trigger = state.triggers[name]
        trigger.count(reference, bad=fault is not None)
        if trigger.spent:
            del state.triggers[name]
            if trigger.fired:
                yield trigger.event(self.join.link)
        elif trigger.fired and name == EventKind.SLIP:
            state.offset = None
        elif trigger.fired and name == EventKind.MISSING:
            state.skipped = 0
