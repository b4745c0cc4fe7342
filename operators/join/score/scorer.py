"""Runs the models over a link's decisions, for the rows of `frames` and for the windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from vqstream.schemas.errors import InputError
from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link, Row, Status

from ...models.catalogue import MODELS, method_for
from ...models.descriptor import AnsweringMethod
from ...models.picture_method import PictureMethod
from ...settings import ChannelSettings
from ..buffer.timeline import Timeline
from .calibration import CalibrationState, follow
from .decision import Decision
from .frame_pairs import frame_pairs
from .frame_rows import frame_rows
from .full_reference import Pictures, PictureScorer, picture_pair
from .matched_span import MatchedSpan
from .specs import picture_spec, shared_spec
from .windows import ScoreWindows, WindowsState


@dataclass(slots=True)
class ScorerState(WindowsState):
    calibration: CalibrationState = field(default_factory=CalibrationState)
    mismatched: list[str] = field(default_factory=list)
    """The models that have had their `mismatch` event in these runs."""


class Scorer:
    def __init__(
        self,
        link: Link,
        settings: ChannelSettings,
        state: ScorerState,
        timelines: tuple[Timeline, Timeline],
        pictures: Pictures,
    ) -> None:
        self._link, self._settings, self._state = link, settings, state
        self._timelines, self._pictures = timelines, pictures
        self._picture_scorer: PictureScorer | None = None
        self._agreed = False
        """A checkpoint may have been written under other settings, so each start agrees on the models again."""
        self.takes_spans = False
        """Whether the models are agreed, and need no more than each end's own features."""
        self._neighbours = link.ends in settings.topology.hops
        self._windows = ScoreWindows(link, settings, state, timelines)

    def follow_settings(self) -> Iterator[Row]:
        """After a checkpoint: end the models that have left the settings, and the windows whose length has changed."""
        state = self._state
        state.mismatched = [model for model in state.mismatched if model in self._settings.models]
        for spec in list(state.specs or ()):
            if spec.model not in self._settings.models or not self._windows.fit(spec):
                yield from self._windows.remove(spec)

    def add(self, decisions: Sequence[Decision], link_notes: tuple[str, ...]) -> Iterator[Row]:
        state = self._state
        if not self._agreed:
            yield from self._agree(decisions)
        specs = state.specs or ()
        self._picture_scorer = self._picture_scorer or PictureScorer(
            specs, state.timebase, self._timelines, self._pictures
        )
        history = self._picture_scorer.history
        measured, lost = self._picture_scorer.inspect(self._windows.latest(max(1, history)), decisions)
        pairs = {
            spec: list(map(picture_pair, decisions, measured[spec]))
            if spec in measured
            else frame_pairs(self._link, spec, decisions)
            for spec in specs
        }
        found = [self._calibrate(decision) + notes for decision, notes in zip(decisions, lost, strict=True)]
        if link_notes:
            found = [notes + link_notes for notes in found]
        yield from frame_rows(self._link, decisions, pairs, found)
        if pairs:
            yield from self._windows.add([decision.slot for decision in decisions], pairs, found, history)

    def add_span(self, span: MatchedSpan, link_notes: tuple[str, ...]) -> Iterator[Row]:
        """As `add` would for each of its frames. Only while `takes_spans`."""
        pairs, count = {}, len(span.slots)
        values: dict[str, list[float | None]] = {}
        for spec in self._state.specs or ():
            pairs[spec], columns = span.measure(spec)
            values |= columns
        found: list[tuple[str, ...]] = []
        for at, decision in span.with_profiles():
            found[at:] = [self._calibrate(decision) + link_notes] * (count - at)
        if len(set(found)) == 1:
            yield span.rows(self._link, found[0], values)
        else:
            for notes, places in groupby(range(count), found.__getitem__):
                kept = set(places)
                yield span.rows(self._link, notes, values).select([at in kept for at in range(count)])
        if pairs:
            yield from self._windows.add(span.slots, pairs, found, 0)

    def close_windows(self) -> Iterator[Row]:
        return self._windows.close()

    def end_run(self) -> Iterator[Row]:
        yield from self.close_windows()
        self._state.specs, self._state.calibration = None, CalibrationState()
        self._state.mismatched, self._picture_scorer = [], None
        self._agreed = self.takes_spans = False

    def _calibrate(self, decision: Decision) -> tuple[str, ...]:
        if self._link.from_node == self._link.to_node:
            return ()
        return follow(self._state.calibration, self._link, decision, neighbours=self._neighbours)

    def _agree(self, decisions: Sequence[Decision]) -> Iterator[Row]:
        first = next((decision for decision in decisions if decision.slot.status is Status.MATCHED), None)
        if first is None:
            return
        assert first.reference and first.processed
        state, specs = self._state, []
        state.rate = min(first.reference.timebase.rate, first.processed.timebase.rate).as_integer_ratio()
        for model in self._settings.models:
            agree = partial(picture_spec, self._settings) if MODELS[model].needs == "pictures" else shared_spec
            try:
                specs.append(agree(model, first.reference.batch, first.processed.batch))
            except InputError as error:
                if model not in state.mismatched:
                    state.mismatched.append(model)
                    time_us = first.slot.time_us
                    yield EventRow(self._link, time_us, first.timecode, time_us, EventKind.MISMATCH, 0, str(error))
        yield from self._windows.use(specs)
        self._picture_scorer, self._agreed = None, True
        self.takes_spans = not any(isinstance(method_for(spec), AnsweringMethod | PictureMethod) for spec in specs)
