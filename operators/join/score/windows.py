"""Gathers the timeline that a viewer saw into each model's windows, and makes a row of `scores` of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import Link, Row, ScoreRow, Status
from vqstream.schemas.timecode import Timebase

from ...incidents.low_quality import LowQuality
from ...incidents.thresholds import Threshold
from ...models.catalogue import MODELS, method_for
from ...models.descriptor import FramePair
from ...models.finite import finite_score
from ...settings import ChannelSettings
from ..buffer.timeline import Timeline
from .decision import NOT_VIEWED, Decision, Slot
from .events import black_explains
from .frame_pairs import frame_pairs, unanswered
from .full_reference import dump, load, picture_pair
from .specs import link_notes


class Cadence(NamedTuple):
    """Where one model's windows lie, in slots."""

    length: int
    hop: int
    start: int
    """The `count` at which the first began."""

    def slots_to_next_window(self, count: int) -> int:
        """At least 1."""
        past = count - self.start - self.length
        return -past if past < 0 else self.hop - past % self.hop


@dataclass(slots=True)
class WindowsState:
    specs: list[ModelSpec] | None = None
    """The models on which both ends agree. None until the first matched pair."""
    rate: tuple[int, int] = (1, 1)
    """The slower side's."""
    slots: list[Slot] = field(default_factory=list)
    """The latest ones, as many as the longest window holds."""
    count: int = 0
    """Slots since windows last began."""
    cadences: dict[str, Cadence] = field(default_factory=dict)
    """By model."""
    window_notes: dict[str, int] = field(default_factory=dict)
    """For each that a window may hold: the `count` when it last applied."""
    measures: dict[str, list[str | None]] = field(default_factory=dict)
    """Each full-reference model's, for the slots that its window holds. Their pictures need not be fetched again."""
    low_quality: LowQuality = field(default_factory=LowQuality)

    @property
    def timebase(self) -> Timebase:
        return _timebase(*self.rate)


@lru_cache(maxsize=64)
def _timebase(numerator: int, denominator: int) -> Timebase:
    return Timebase(Fraction(numerator, denominator))


def _readable(spec: ModelSpec) -> bool:
    """A model's package may have been removed or upgraded since the checkpoint."""
    try:
        method_for(spec)
    except InputError:
        return False
    return True


class ScoreWindows:
    def __init__(
        self, link: Link, settings: ChannelSettings, state: WindowsState, timelines: tuple[Timeline, Timeline]
    ) -> None:
        self._link, self._settings, self._state, self._timelines = link, settings, state, timelines
        self._thresholds = {model: settings.threshold(model) for model in settings.models}
        self._pairs: dict[ModelSpec, list[FramePair]] = {}
        """One for each of `state.slots`. They are made again after a checkpoint."""

    def latest(self, count: int) -> list[Decision]:
        """The end of the viewer's timeline."""
        return [self._decision(slot) for slot in self._state.slots[-count:]]

    def fit(self, spec: ModelSpec) -> bool:
        """Whether a model's open windows can go on, under these settings and in this installation."""
        return _readable(spec) and self._cadence(spec)[:2] == self._shape(spec)

    def use(self, specs: list[ModelSpec]) -> Iterator[Row]:
        """Score these from now on. The windows of those that were in use go on."""
        state = self._state
        for spec in [spec for spec in state.specs or () if spec not in specs]:
            yield from self.remove(spec)
        for spec in specs:
            if spec not in (state.specs or ()):
                state.cadences[spec.model] = Cadence(*self._shape(spec), state.count)
        state.specs = specs

    def remove(self, spec: ModelSpec) -> Iterator[Row]:
        """Score a model's last frames, and end its incident."""
        state = self._state
        assert state.specs
        if _readable(spec):
            yield from self._judge_rest(spec)
        yield from state.low_quality.close(self._link, spec.model)
        state.specs.remove(spec)
        state.cadences.pop(spec.model, None)
        state.measures.pop(spec.model, None)
        self._pairs.pop(spec, None)
        if not state.specs:
            yield from self.close()

    def add(
        self,
        slots: Sequence[Slot],
        pairs: Mapping[ModelSpec, Sequence[FramePair]],
        found: Sequence[tuple[str, ...]],
        history: int,
    ) -> Iterator[Row]:
        """`found` has each slot's notes. At least `history` slots are kept."""
        state, timebase = self._state, self._state.timebase
        shapes = {spec: self._cadence(spec) for spec in pairs}
        pictured = [spec for spec in pairs if MODELS[spec.model].needs == "pictures"]
        at = 0
        while at < len(slots):
            if slots[at].status is Status.UNLOCKED:
                yield from self.close()
                shapes = {spec: self._cadence(spec) for spec in pairs}
            if not slots[at].is_viewed(begun=state.count > 0):
                at += 1
                continue
            room = min(cadence.slots_to_next_window(state.count) for cadence in shapes.values())
            end = at + sum(1 for _ in takewhile(lambda slot: slot.status not in NOT_VIEWED, slots[at : at + room]))
            for spec, column in pairs.items():
                self._recent(spec).extend(column[at:end])
            for spec in pictured:
                state.measures.setdefault(spec.model, []).extend(dump(pair.measures) for pair in pairs[spec][at:end])
            state.slots += slots[at:end]
            state.window_notes.update(
                {note: n for n, notes in enumerate(found[at:end], state.count + 1) for note in notes}
            )
            state.count, at = state.count + end - at, end
            for spec, cadence in shapes.items():
                if cadence.slots_to_next_window(state.count - 1) == 1:
                    yield from self._judge(spec, cadence.length, timebase)
        longest = max(history, *(length for length, *_ in shapes.values()))
        del state.slots[:-longest]
        for spec in pictured:
            del state.measures.get(spec.model, [])[: -shapes[spec][0]]
        state.window_notes = self._window_notes(longest)
        for recent in self._pairs.values():
            del recent[:-longest]

    def close(self) -> Iterator[Row]:
        """Score the frames that no window has held yet. The next matched pair begins new windows."""
        state = self._state
        for spec in state.specs or ():
            yield from self._judge_rest(spec)
        yield from state.low_quality.close(self._link, *state.low_quality.open)
        state.slots, state.count, state.window_notes = [], 0, {}
        state.cadences.clear()
        state.measures.clear()
        self._pairs.clear()

    def _shape(self, spec: ModelSpec) -> tuple[int, int]:
        return self._settings.options(spec.model).window_frames(self._state.timebase)

    def _cadence(self, spec: ModelSpec) -> Cadence:
        cadences = self._state.cadences
        if spec.model not in cadences:
            cadences[spec.model] = Cadence(*self._shape(spec), 0)
        return cadences[spec.model]

    def _judge_rest(self, spec: ModelSpec) -> Iterator[Row]:
        length, hop, start = self._cadence(spec)
        count = self._state.count - start
        if unscored := count if count < length else (count - length) % hop:
            yield from self._judge(spec, unscored if hop == length else min(length, count), self._state.timebase)

    def _window_notes(self, length: int) -> dict[str, int]:
        """Those that apply to any of the latest `length` slots."""
        state = self._state
        return {note: count for note, count in state.window_notes.items() if count > state.count - length}

    def _decision(self, slot: Slot) -> Decision:
        reference, processed = self._timelines
        return Decision(
            slot,
            None if slot.reference is None else reference.frame(slot.reference),
            None if slot.processed is None else processed.frame(slot.processed),
        )

    def _recent(self, spec: ModelSpec) -> list[FramePair]:
        if spec not in self._pairs:
            decisions = [self._decision(slot) for slot in self._state.slots]
            if MODELS[spec.model].needs == "pictures":
                kept = list(map(load, self._state.measures.get(spec.model, ())))
                self._pairs[spec] = list(map(picture_pair, decisions[len(decisions) - len(kept) :], kept))
            else:
                self._pairs[spec] = frame_pairs(self._link, spec, decisions)
        return self._pairs[spec]

    def _judge(self, spec: ModelSpec, length: int, timebase: Timebase) -> Iterator[Row]:
        """A window's row, and that of any incident which it ends."""
        threshold, low_quality = self._thresholds.get(spec.model), self._state.low_quality
        row = self._score(spec, length, timebase, threshold)
        yield row
        if threshold and low_quality.fails(row, threshold):
            least_frames = timebase.frames(self._settings.alarms.min_duration_s)
            if not black_explains(self.latest(length), least_frames):
                low_quality.extend(row, threshold, timebase)
                return
        yield from low_quality.close(self._link, spec.model)

    def _score(self, spec: ModelSpec, length: int, timebase: Timebase, threshold: Threshold | None) -> ScoreRow:
        slots = self._state.slots[-length:]
        window = self._recent(spec)[-length:]
        score = finite_score(spec.model, method_for(spec).score(window, timebase))
        matched = [slot for slot in slots if slot.status is Status.MATCHED]
        notes = [note for slot in matched[:1] + matched[-1:] for note in link_notes(*self._decision(slot).batches)]
        notes += sorted(self._window_notes(length))
        notes += [note for pair in window if pair.processed is None for note in unanswered(self._link, spec, pair)]
        return ScoreRow(
            self._link,
            time_us=slots[0].time_us,
            timecode=self._decision(slots[0]).timecode,
            duration_us=timebase.duration_us(len(slots)),
            spec=spec,
            unit=MODELS[spec.model].unit,
            score=replace(score, notes=tuple(dict.fromkeys([*notes, *score.notes]))) if notes or score.notes else score,
            threshold=threshold.value if threshold else None,
            within_threshold=None if not threshold or score.value is None else not threshold.fails(score.value),
            mos=self._settings.options(spec.model).as_mos(score.value),
        )
