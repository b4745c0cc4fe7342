"""`low_quality`: a model's windows lie past its threshold for long enough."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow, Link, ScoreRow
from vqstream.schemas.timecode import Timebase

from .incident import OpenIncident
from .thresholds import Threshold


@dataclass(slots=True)
class LowQuality:
    """By model."""

    open: dict[str, OpenIncident] = field(default_factory=dict)
    worst: dict[str, float] = field(default_factory=dict)

    def fails(self, row: ScoreRow, threshold: Threshold) -> bool:
        return row.score.value is not None and threshold.fails(row.score.value, failing=threshold.model in self.open)

    def extend(self, row: ScoreRow, threshold: Threshold, timebase: Timebase) -> None:
        model, value = threshold.model, row.score.value
        assert value is not None
        least = timebase.frames(threshold.min_duration_s)
        incident = self.open.setdefault(model, OpenIncident(row.time_us, row.timecode, "", least_frames=least))
        self.worst[model] = min(self.worst.get(model, value), value, key=threshold.margin)
        incident.details = threshold.describe(self.worst[model])
        incident.end_time_us = max(incident.end_time_us, row.time_us + row.duration_us)
        incident.frames = timebase.frames((incident.end_time_us - incident.time_us) / 1e6)

    def close(self, link: Link, *models: str) -> Iterator[EventRow]:
        for model in models:
            self.worst.pop(model, None)
            if (incident := self.open.pop(model, None)) and incident.lasting:
                yield incident.row(link, EventKind.LOW_QUALITY, model)
