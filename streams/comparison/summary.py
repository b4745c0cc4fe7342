"""Summarises one link's rows as the result of `compare`."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from vqstream.operators.models.catalogue import MODELS, method_for
from vqstream.operators.models.finite import finite_pool
from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.events import EventKind
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.results import EventRow, FrameRows, Row, Score, ScoreRow, Status
from vqstream.schemas.timecode import Timebase

_ALWAYS_COUNTED = (Status.MATCHED, Status.REPEATED, Status.MISSING, Status.EXTRA)


@dataclass(frozen=True)
class Alignment:
    by: str | None
    """`timecode`, `content` or `position`. None where nothing was matched."""
    offset_frames: int | None


@dataclass(frozen=True)
class ClipScore:
    value: float | None
    unit: str
    kbit_per_s: float | None
    parts: dict[str, float]
    damage_map: list[list[float]] | None


@dataclass(frozen=True)
class Event:
    kind: str
    timecode: str | None
    frames: int
    details: str
    model: str | None
    duration_s: float


@dataclass(frozen=True)
class Summary:
    """What `compare` found. `dataclasses.asdict` of it is what `compare --json` prints."""

    frames: dict[str, int]
    alignment: Alignment
    scores: dict[str, ClipScore]
    events: list[Event]
    notes: list[str]
    missed: list[str]
    """In words, each threshold that was set and not met. A model's default threshold is not among them."""
    warning: str | None = None
    """Where most of the clip did not match: how little of it the scores stand for."""


class SummaryBuilder:
    def __init__(self, settings: ChannelSettings, timebase: Timebase) -> None:
        """A model that scores one node is reported for the processed node."""
        self._settings, self._processed, self._timebase = settings, settings.topology.end_to_end[1], timebase
        self._statuses = Counter(dict.fromkeys(_ALWAYS_COUNTED, 0))
        self._offsets: Counter[Any] = Counter()
        self._methods: Counter[Any] = Counter()
        self._uncertain = 0
        self._lengths = [0, 0]
        """Of the reference and the processed clip, less the frames that a change of rate explains."""
        self._specs: dict[str, ModelSpec] = {}
        self._scores: dict[str, list[Score]] = defaultdict(list)
        self._events: list[EventRow] = []
        self._notes: dict[str, None] = {}

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            match row:
                case FrameRows() if row.link.from_node != row.link.to_node:
                    self._statuses.update(row.status)
                    self._offsets.update(offset for offset in row.offset_frames if offset is not None)
                    self._methods.update(filter(None, row.aligned_by))
                    self._uncertain += row.certain.count(False)
                    for end, frames in enumerate((row.reference_frame, row.processed_frame)):
                        statuses = (status for status, at in zip(row.status, frames, strict=True) if at is not None)
                        self._lengths[end] += sum(status != Status.CONVERTED for status in statuses)
                    self._note(*row.notes)
                case ScoreRow() if row.link.to_node == self._processed:
                    self._specs[row.spec.model] = row.spec
                    self._scores[row.spec.model].append(row.score)
                case EventRow():
                    self._events.append(row)
                    if row.kind in (EventKind.MISMATCH, EventKind.NO_LOCK):
                        self._note(row.details)

    def _note(self, *notes: str) -> None:
        self._notes |= dict.fromkeys(notes)

    def summary(self) -> Summary:
        scores = {model: self._clip_score(model) for model in self._settings.models}
        events = sorted(self._events, key=lambda event: event.time_us)
        if self._uncertain and any(event.kind in (EventKind.SLIP, EventKind.FREEZE) for event in events):
            self._note(
                f"this link slips, and {self._uncertain} pairs may be out by a frame or two: "
                "their pictures change too little, beside its noise, to be certain"
            )
        return Summary(
            frames={str(status): count for status, count in self._statuses.items()},
            alignment=Alignment(_commonest(self._methods), _commonest(self._offsets)),
            scores=scores,
            events=list(map(_event, events)),
            notes=list(self._notes),
            missed=[miss for model, score in scores.items() if (miss := self._miss(model, score.value))],
            warning=self._warning(),
        )

    def _warning(self) -> str | None:
        matched, length = self._statuses[Status.MATCHED], max(self._lengths)
        if 2 * matched >= length:
            return None
        if not matched:
            return f"none of the {length} frames matched"
        return f"most of the clip did not match: only {matched} of {length} frames ({matched / length:.0%}) were paired"

    def _miss(self, model: str, value: float | None) -> str | None:
        threshold = self._settings.threshold(model)
        if threshold is None or "threshold" not in self._settings.options(model).model_fields_set:
            return None
        if value is None:
            return f"{model} gave no score to set against its threshold of {threshold.value:g}"
        if threshold.fails(value):
            return f"over the whole clip, {threshold.describe(value)}"
        # A black window raises no incident of low quality, so black counts as a miss too.
        events = (event for event in self._events if event.model == model or event.kind == EventKind.BLACK)
        first = min(events, key=lambda event: event.time_us, default=None)
        return f"at {first.timecode}, {first.details}" if first else None

    def _clip_score(self, model: str) -> ClipScore:
        unit = MODELS[model].unit
        if model not in self._specs:
            return ClipScore(None, unit, None, {}, None)
        method = method_for(self._specs[model])
        score = finite_pool(model, method, self._scores[model])
        self._note(*score.notes)
        kbit_per_s = None if MODELS[model].needs == "pictures" else method.bit_rate(self._timebase) / 1000
        return ClipScore(score.value, unit, kbit_per_s, score.parts, score.damage_map)


def _event(row: EventRow) -> Event:
    return Event(str(row.kind), row.timecode, row.frames, row.details, row.model, (row.end_time_us - row.time_us) / 1e6)


def _commonest(counts: Counter[Any]) -> Any:
    return counts.most_common(1)[0][0] if counts else None
