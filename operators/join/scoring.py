"""Runs the models over a link's decisions, for the rows of `frames` and for the windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from vqstream.schemas.errors import InputError
from vqstream.schemas.results import EventRow, Link, Row, Status

from ..models import MODELS
from ..settings import ChannelSettings
from .agreement import picture_spec, shared_spec
from .calibrating import CalibratingState, follow
from .decision import Decision
from .frame_rows import frame_rows
from .inspection import Inspection, Pictures, inspected
from .moments import moments_of
from .timeline import Timeline
from .windows import Windows, WindowsState


@dataclass(slots=True)
class ScoringState(WindowsState):
    calibrating: CalibratingState = field(default_factory=CalibratingState)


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
        self._windows = Windows(link, settings, state, timelines)

    def add(self, decisions: Sequence[Decision]) -> Iterator[Row]:
        state = self._state
        if state.specs is None:
            yield from self._agree(decisions)
        specs = state.specs or ()
        self._inspection = self._inspection or Inspection(specs, state.timebase, self._timelines, self._pictures)
        history = self._inspection.history
        measured, lost = self._inspection.inspect(self._windows.latest(max(1, history)), decisions)
        moments = {
            spec: list(map(inspected, decisions, measured[spec]))
            if spec in measured
            else moments_of(self._link, spec, decisions)
            for spec in specs
        }
        found = [self._calibrate(decision) + notes for decision, notes in zip(decisions, lost, strict=True)]
        yield from frame_rows(self._link, decisions, moments, found)
        if moments:
            yield from self._windows.add(decisions, moments, found, history)

    def close_windows(self) -> Iterator[Row]:
        return self._windows.close()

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
