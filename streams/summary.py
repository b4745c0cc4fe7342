"""One link's rows, boiled down."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from vqstream.operators.models import MODELS, method_for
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


@dataclass(frozen=True)
class Summary:
    """What `compare` found. `dataclasses.asdict` of it is what `compare --json` prints."""

    frames: dict[str, int]
    alignment: Alignment
    scores: dict[str, ClipScore]
    events: list[Event]
    notes: list[str]


class Tally:
    def __init__(self, models: Iterable[str], processed: str, timebase: Timebase) -> None:
        """Of the models that score one node, it reports those at `processed`."""
        self._models, self._processed, self._timebase = list(models), processed, timebase
        self._statuses = Counter(dict.fromkeys(_ALWAYS_COUNTED, 0))
        self._offsets: Counter[Any] = Counter()
        self._methods: Counter[Any] = Counter()
        self._uncertain = 0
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
                    self.note(*row.notes)
                case ScoreRow() if row.link.to_node == self._processed:
                    self._specs[row.spec.model] = row.spec
                    self._scores[row.spec.model].append(row.score)
                case EventRow():
                    self._events.append(row)
                    if row.kind in ("mismatch", "no_lock"):
                        self.note(row.details)

    def note(self, *notes: str) -> None:
        self._notes |= dict.fromkeys(notes)

    def summary(self) -> Summary:
        scores = {model: self._clip_score(model) for model in self._models}
        events = sorted(self._events, key=lambda event: event.time_us)
        if self._uncertain and any(event.kind in ("slip", "freeze") for event in events):
            self.note(
                f"this link slips, and {self._uncertain} pairs may be out by a frame or two: "
                "their pictures change too little, beside its noise, to be certain"
            )
        return Summary(
            frames={str(status): count for status, count in self._statuses.items()},
            alignment=Alignment(_commonest(self._methods), _commonest(self._offsets)),
            scores=scores,
            events=[Event(event.kind, event.timecode, event.frames, event.details) for event in events],
            notes=list(self._notes),
        )

    def _clip_score(self, model: str) -> ClipScore:
        unit = MODELS[model].unit
        if model not in self._specs:
            return ClipScore(None, unit, None, {}, None)
        method = method_for(self._specs[model])
        score = method.pool(self._scores[model])
        self.note(*score.notes)
        kbit_per_s = None if MODELS[model].needs == "pictures" else method.bit_rate(self._timebase) / 1000
        return ClipScore(score.value, unit, kbit_per_s, score.parts, score.damage_map)


def _commonest(counts: Counter[Any]) -> Any:
    return counts.most_common(1)[0][0] if counts else None
