"""What the join and the controller decide: the rows of the tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from itertools import compress
from typing import Any, NamedTuple

from .control import Reason
from .features import ModelSpec


class Status(StrEnum):
    """What became of a frame on a link."""

    MATCHED = "matched"
    REPEATED = "repeated"
    """The processed side held a picture while the reference moved on."""
    MISSING = "missing"
    """A reference picture never appeared."""
    EXTRA = "extra"
    """A processed picture has no source."""
    LATE = "late"
    """A picture came after the wait for it had ended."""
    UNSEEN = "unseen"
    """The other side was not being watched, so the link is not to blame."""
    UNLOCKED = "unlocked"
    """The two sides could not be aligned."""
    CONVERTED = "converted"
    """A change of frame rate removed or added this picture."""


Runs = tuple[str, ...]
"""The tap runs that a row comes of. With its time, they identify it in any copy of the log. No table stores them."""


class Link(NamedTuple):
    channel: str
    from_node: str
    to_node: str

    @property
    def ends(self) -> tuple[str, str]:
        return self.from_node, self.to_node


@dataclass(frozen=True, slots=True)
class FrameRows:
    """Consecutive rows of `frames`, by column."""

    link: Link
    notes: tuple[str, ...]
    time_us: list[int]
    timecode: list[str]
    status: list[Status]
    reference_frame: list[int | None]
    processed_frame: list[int | None]
    offset_frames: list[int | None]
    aligned_by: list[str | None]
    certain: list[bool | None]
    values: dict[str, list[float | None]]
    """Per-frame results by column name, such as `j240_mse`."""
    coded_bytes: list[int | None] = field(default_factory=list)
    """Of each processed frame, as its tap read it. Empty where none is known."""
    runs: Runs = field(default=(), compare=False, repr=False)

    def select(self, kept: Sequence[bool]) -> "FrameRows":
        columns: dict[str, Any] = {
            each.name: list(compress(column, kept))
            for each in fields(self)
            if isinstance(column := getattr(self, each.name), list)
        }
        values = {name: list(compress(column, kept)) for name, column in self.values.items()}
        return replace(self, **columns, values=values)


@dataclass(frozen=True, slots=True)
class Score:
    """A model's verdict on a stretch of frames."""

    value: float | None
    """None where there was nothing to score."""
    frames: int
    parts: dict[str, float] = field(default_factory=dict)
    damage_map: list[list[float]] | None = None
    """Where in the picture the damage lay: rows from the top, cells from the left."""
    notes: tuple[str, ...] = ()
    basis: tuple[float, ...] = field(default=(), compare=False, repr=False)
    """What the model needs to pool this score with others. It is not stored."""


@dataclass(frozen=True, slots=True)
class ScoreRow:
    link: Link
    time_us: int
    timecode: str
    duration_us: int
    spec: ModelSpec
    unit: str
    score: Score
    threshold: float | None = None
    within_threshold: bool | None = None
    """None where there is no threshold, or no value."""
    mos: float | None = None
    """The value as a mean opinion score. None where the model has no mapping, or there is no value."""
    runs: Runs = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class EventRow:
    link: Link
    time_us: int
    timecode: str | None
    end_time_us: int
    kind: str
    frames: int
    details: str
    model: str | None = None
    """None unless the kind is `low_quality`."""
    first_link: bool = True
    """False on a link that only inherits the incident."""
    runs: Runs = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class DecisionRow:
    """The controller's verdict on one window. docs/reference/tables.md describes each field."""

    link: Link
    time_us: int
    timecode: str
    end_time_us: int
    frames: int
    model: str
    law: str
    quality: float | None
    kbit_per_s: float | None
    reason: Reason
    details: str
    band_low: float | None = None
    band_high: float | None = None
    new_kbit_per_s: float | None = None
    """None where the encoder is left alone, as is `quantiser_multiplier`."""
    quantiser_multiplier: float | None = None
    runs: Runs = field(default=(), compare=False, repr=False)


Row = FrameRows | ScoreRow | EventRow | DecisionRow


class PendingFault(NamedTuple):
    """A live link's latest frames show a fault, and wait for the next match to get their rows. No table stores it."""

    link: Link
    time_us: int
    timecode: str
    kind: str


class Position(NamedTuple):
    """The record of the features log that led to a result, and which of that record's results it is."""

    offset: int
    part: int


@dataclass(frozen=True, slots=True)
class ResultBatch:
    """A record of the results topic. The same log always gives the same batches, so a repeat shows by its position."""

    channel: str
    log: str
    """Names the history of the features partition, whose offsets are used again if Kafka loses records."""
    position: Position
    rows: list[Row]
    stamp_ms: int = 0
    """Kafka's timestamp of the features record. 0 in version 1, and where no record led to the rows."""
    sequence: int = 0
    """Counts the results of one log and partition from 1. 0 in version 1."""
    pending: list[PendingFault] = field(default_factory=list)
