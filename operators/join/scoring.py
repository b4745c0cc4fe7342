"""Runs the models over a link's decisions: rows of `frames`, and a row of `scores` for each window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import groupby
from math import isfinite

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import FeatureBatch, ModelSpec
from vqstream.schemas.results import EventRow, FrameRows, Link, Row, ScoreRow, Status
from vqstream.schemas.timecode import Timebase

from ..model import Measures, Moment
from ..models import MODELS, method_for
from ..settings import ChannelSettings
from .agreement import link_notes, shared_spec
from .calibrating import CalibratingState, follow
from .decision import Decision, Slot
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
    calibration_notes: dict[str, int] = field(default_factory=dict)
    """For each that a window may hold: the `count` when it last applied."""


class Scoring:
    def __init__(
        self, link: Link, settings: ChannelSettings, state: ScoringState, reference: Timeline, processed: Timeline
    ) -> None:
        self._link, self._settings, self._state = link, settings, state
        self._timelines = reference, processed
        self._neighbours = settings.nodes.index(link.to_node) == settings.nodes.index(link.from_node) + 1
        self._moments: dict[ModelSpec, list[Moment]] = {}
        """One for each of `state.slots`. They are worked out again after a checkpoint."""

    def add(self, decisions: Sequence[Decision]) -> Iterator[Row]:
        state = self._state
        if state.specs is None:
            yield from self._agree(decisions)
        moments = {spec: moments_of(self._link, spec, decisions) for spec in state.specs or ()}
        found = [follow(state.calibrating, self._link, decision, neighbours=self._neighbours) for decision in decisions]
        yield from self._frame_rows(decisions, moments, found)
        if not moments:
            return
        timebase = Timebase(Fraction(*state.rate))
        shapes = {spec: self._settings.options(spec.model).window_frames(timebase) for spec in moments}
        for at, decision in enumerate(decisions):
            status = decision.slot.status
            if status is Status.UNLOCKED:
                yield from self.close_windows()
            elif status is Status.MATCHED or (state.count and status not in (Status.CONVERTED, Status.LATE)):
                for spec in moments:
                    self._recent(spec).append(moments[spec][at])
                state.slots.append(decision.slot)
                state.count += 1
                state.calibration_notes.update((note, state.count) for note in found[at])
                for spec, (length, hop) in shapes.items():
                    if state.count >= length and (state.count - length) % hop == 0:
                        yield self._score(spec, length, timebase)
        longest = max(length for length, _ in shapes.values())
        del state.slots[:-longest]
        state.calibration_notes = self._calibration_notes(longest)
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
                yield self._score(spec, unscored if hop == length else length, timebase)
        state.slots, state.count, state.calibration_notes = [], 0, {}
        self._moments.clear()

    def end_take(self) -> Iterator[Row]:
        yield from self.close_windows()
        self._state.specs, self._state.calibrating = None, CalibratingState()

    def _agree(self, decisions: Sequence[Decision]) -> Iterator[EventRow]:
        first = next((decision for decision in decisions if decision.slot.status is Status.MATCHED), None)
        if first is None:
            return
        assert first.reference and first.processed
        self._state.rate = min(first.reference.timebase.rate, first.processed.timebase.rate).as_integer_ratio()
        self._state.specs = []
        for model in self._settings.models:
            try:
                self._state.specs.append(shared_spec(model, first.reference.batch, first.processed.batch))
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
                values={name: column[start : start + len(run)] for name, column in columns.items()},
            )
            start += len(run)

    def _calibration_notes(self, length: int) -> dict[str, int]:
        """Those that apply to any of the latest `length` slots."""
        state = self._state
        return {note: count for note, count in state.calibration_notes.items() if count > state.count - length}

    def _decision(self, slot: Slot) -> Decision:
        ours, theirs = self._timelines
        return Decision(
            slot,
            None if slot.reference is None else ours.frame(slot.reference),
            None if slot.processed is None else theirs.frame(slot.processed),
        )

    def _recent(self, spec: ModelSpec) -> list[Moment]:
        if spec not in self._moments:
            self._moments[spec] = moments_of(self._link, spec, [self._decision(slot) for slot in self._state.slots])
        return self._moments[spec]

    def _score(self, spec: ModelSpec, length: int, timebase: Timebase) -> ScoreRow:
        slots = self._state.slots[-length:]
        window = self._recent(spec)[-length:]
        score = method_for(spec).score(window, timebase)
        matched = [slot for slot in slots if slot.status is Status.MATCHED]
        notes = [note for slot in matched[:1] + matched[-1:] for note in link_notes(*_batches(self._decision(slot)))]
        notes += sorted(self._calibration_notes(length))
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
