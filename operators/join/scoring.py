"""Runs the models over a link's decisions: rows of `frames`, and a row of `scores` for each window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import groupby
from math import isfinite

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch, ModelSpec
from vqstream.schemas.results import EventRow, FrameRows, Link, Row, ScoreRow, Status
from vqstream.schemas.timecode import Timebase

from ..model import Measures, Moment
from ..models import MODELS, method_for
from ..settings import ChannelSettings
from .agreement import link_notes, picture_spec, shared_spec
from .calibrating import CalibratingState, follow
from .decision import Decision, Slot
from .impairments import LowQuality, black_explains
from .inspection import Inspection, Pictures, dump, inspected, load
from .moments import moments_of, unanswered
from .timeline import Timeline


@dataclass(slots=True)
class ScoringState:
    specs: list[ModelSpec] | None = None
    """The models on which both ends agree. None until the first matched pair."""
    rate: tuple[int, int] = (1, 1)
    """The slower side's."""
    slots: list[Slot] = field(default_factory=list)
    """The latest ones, as many as the longest window holds."""
    count: int = 0
    """Slots since windows last began."""
    calibrating: CalibratingState = field(default_factory=CalibratingState)
    window_notes: dict[str, int] = field(default_factory=dict)
    """For each that a window may hold: the `count` when it last applied."""
    measures: dict[str, list[str | None]] = field(default_factory=dict)
    """Each full-reference model's, for the slots that its window holds. Their pictures need not be fetched again."""
    low_quality: LowQuality = field(default_factory=LowQuality)


class Scoring:
    def __init__(
        self,
        link: Link,
        settings: ChannelSettings,
        state: ScoringState,
        timelines: tuple[Timeline, Timeline],
        pictures: Pictures,
    ) -> None:
        self._link, self._settings, self._state = link, settings, state
        self._timelines, self._pictures = timelines, pictures
        self._inspection: Inspection | None = None
        self._neighbours = settings.nodes.index(link.to_node) == settings.nodes.index(link.from_node) + 1
        self._moments: dict[ModelSpec, list[Moment]] = {}
        """One for each of `state.slots`. They are made again after a checkpoint."""

    def add(self, decisions: Sequence[Decision]) -> Iterator[Row]:
        state = self._state
        if state.specs is None:
            yield from self._agree(decisions)
        timebase = Timebase(Fraction(*state.rate))
        self._inspection = self._inspection or Inspection(state.specs or (), timebase, self._timelines, self._pictures)
        history = self._inspection.history
        earlier = [self._decision(slot) for slot in state.slots[-max(1, history) :]]
        measured, lost = self._inspection.inspect(earlier, decisions)
        moments = {
            spec: list(map(inspected, decisions, measured[spec]))
            if spec in measured
            else moments_of(self._link, spec, decisions)
            for spec in state.specs or ()
        }
        found = [self._calibrate(decision) + notes for decision, notes in zip(decisions, lost, strict=True)]
        yield from self._frame_rows(decisions, moments, found)
        if not moments:
            return
        shapes = {spec: self._settings.options(spec.model).window_frames(timebase) for spec in moments}
        for at, decision in enumerate(decisions):
            if decision.slot.status is Status.UNLOCKED:
                yield from self.close_windows()
            elif decision.slot.is_viewed(begun=state.count > 0):
                for spec in moments:
                    self._recent(spec).append(moments[spec][at])
                for spec, column in measured.items():
                    state.measures.setdefault(spec.model, []).append(dump(column[at]))
                state.slots.append(decision.slot)
                state.count += 1
                state.window_notes.update((note, state.count) for note in found[at])
                for spec, (length, hop) in shapes.items():
                    if state.count >= length and (state.count - length) % hop == 0:
                        yield from self._judge(spec, length, timebase)
        longest = max(history, *(length for length, _ in shapes.values()))
        del state.slots[:-longest]
        for spec in measured:
            del state.measures.get(spec.model, [])[: -shapes[spec][0]]
        state.window_notes = self._window_notes(longest)
        for recent in self._moments.values():
            del recent[:-longest]

    def close_windows(self) -> Iterator[Row]:
        """Score the frames that no window has held yet. The next matched pair begins new windows."""
        state = self._state
        timebase = Timebase(Fraction(*state.rate))
        for spec in state.specs or ():
            length, hop = self._settings.options(spec.model).window_frames(timebase)
            unscored = state.count if state.count < length else (state.count - length) % hop
            if unscored:
                yield from self._judge(spec, unscored if hop == length else length, timebase)
        yield from state.low_quality.close(self._link, *state.low_quality.open)
        state.slots, state.count, state.window_notes = [], 0, {}
        state.measures.clear()
        self._moments.clear()

    def end_take(self) -> Iterator[Row]:
        yield from self.close_windows()
        self._state.specs, self._state.calibrating = None, CalibratingState()
        self._inspection = None

    def _calibrate(self, decision: Decision) -> tuple[str, ...]:
        if self._link.from_node == self._link.to_node:
            return ()
        return follow(self._state.calibrating, self._link, decision, neighbours=self._neighbours)

    def _agree(self, decisions: Sequence[Decision]) -> Iterator[EventRow]:
        first = next((decision for decision in decisions if decision.slot.status is Status.MATCHED), None)
        if first is None:
            return
        assert first.reference and first.processed
        self._state.rate = min(first.reference.timebase.rate, first.processed.timebase.rate).as_integer_ratio()
        self._state.specs, self._inspection = [], None
        for model in self._settings.models:
            agree = partial(picture_spec, self._settings) if MODELS[model].needs == "pictures" else shared_spec
            try:
                self._state.specs.append(agree(model, first.reference.batch, first.processed.batch))
            except InputError as error:
                time_us = first.slot.time_us
                yield EventRow(self._link, time_us, first.timecode, time_us, "mismatch", 0, str(error))

    def _frame_rows(
        self, decisions: Sequence[Decision], moments: dict[ModelSpec, list[Moment]], found: list[tuple[str, ...]]
    ) -> Iterator[FrameRows]:
        notes = found.copy()
        for spec, column in moments.items():
            for at, moment in enumerate(column):
                notes[at] += unanswered(self._link, spec, moment)
        columns = {
            name: [_finite(moment.measures, column) for moment in moments[spec]]
            for spec in moments
            for column, name in enumerate(MODELS[spec.model].stored_columns)
        }
        start = 0
        kinds = [
            (own, [batch and batch.notes for batch in _batches(each)])
            for own, each in zip(notes, decisions, strict=True)
        ]
        for _, group in groupby(kinds):
            run = decisions[start : start + len(list(group))]
            yield FrameRows(
                self._link,
                notes=link_notes(*_batches(run[0])) + notes[start],
                time_us=[decision.slot.time_us for decision in run],
                timecode=[decision.timecode for decision in run],
                status=[decision.slot.status for decision in run],
                reference_frame=[decision.reference and decision.reference.run_index for decision in run],
                processed_frame=[decision.processed and decision.processed.run_index for decision in run],
                offset_frames=[decision.offset_frames for decision in run],
                aligned_by=[decision.aligned_by for decision in run],
                certain=[decision.certain for decision in run],
                values={name: column[start : start + len(run)] for name, column in columns.items()},
            )
            start += len(run)

    def _window_notes(self, length: int) -> dict[str, int]:
        """Those that apply to any of the latest `length` slots."""
        state = self._state
        return {note: count for note, count in state.window_notes.items() if count > state.count - length}

    def _decision(self, slot: Slot) -> Decision:
        ours, theirs = self._timelines
        return Decision(
            slot,
            None if slot.reference is None else ours.frame(slot.reference),
            None if slot.processed is None else theirs.frame(slot.processed),
        )

    def _recent(self, spec: ModelSpec) -> list[Moment]:
        if spec not in self._moments:
            decisions = [self._decision(slot) for slot in self._state.slots]
            if MODELS[spec.model].needs == "pictures":
                kept = list(map(load, self._state.measures.get(spec.model, ())))
                self._moments[spec] = list(map(inspected, decisions[len(decisions) - len(kept) :], kept))
            else:
                self._moments[spec] = moments_of(self._link, spec, decisions)
        return self._moments[spec]

    def _judge(self, spec: ModelSpec, length: int, timebase: Timebase) -> Iterator[Row]:
        """A window's row, and that of any incident which it ends."""
        row, low_quality = self._score(spec, length, timebase), self._state.low_quality
        if threshold := self._settings.threshold(spec.model):
            within = None if row.score.value is None else not threshold.fails(row.score.value)
            row = replace(row, threshold=threshold.value, within_threshold=within)
        yield row
        if threshold and low_quality.fails(row, threshold):
            window = [self._decision(slot) for slot in self._state.slots[-length:]]
            if not black_explains(window, timebase.frames(self._settings.alarms.min_duration_s)):
                low_quality.extend(row, threshold, timebase)
                return
        yield from low_quality.close(self._link, spec.model)

    def _score(self, spec: ModelSpec, length: int, timebase: Timebase) -> ScoreRow:
        slots = self._state.slots[-length:]
        window = self._recent(spec)[-length:]
        score = method_for(spec).score(window, timebase)
        matched = [slot for slot in slots if slot.status is Status.MATCHED]
        notes = [note for slot in matched[:1] + matched[-1:] for note in link_notes(*_batches(self._decision(slot)))]
        notes += sorted(self._window_notes(length))
        notes += [note for moment in window for note in unanswered(self._link, spec, moment)]
        return ScoreRow(
            self._link,
            time_us=slots[0].time_us,
            timecode=self._decision(slots[0]).timecode,
            duration_us=timebase.duration_us(len(slots)),
            spec=spec,
            unit=MODELS[spec.model].unit,
            score=replace(score, notes=tuple(dict.fromkeys([*notes, *score.notes]))),
        )


def _batches(decision: Decision) -> tuple[FeatureBatch | None, FeatureBatch | None]:
    return decision.reference and decision.reference.batch, decision.processed and decision.processed.batch


def _finite(measures: Measures | None, column: int) -> float | None:
    return None if measures is None or not isfinite(value := float(measures[column])) else value
