"""Tells new results from those that the tables already hold.

Within one history of the features log, a result's position is enough. But Kafka uses offsets again after it loses
records, and a mirror has offsets of its own. Then a row is known by its tap's run and its time. But times go back
after an insert. So a frame's numbers must agree too, and nothing is a repeat once the last stored row has come again.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from vqstream.schemas.results import EventRow, FrameRows, Position, ResultBatch, Row, Runs, ScoreRow

log = logging.getLogger(__name__)

REMEMBERED_RUNS = 32
"""Of both ends of a link together."""
_BEFORE_ALL = Position(-1, 0)
_OVERLAP_US = 120_000_000
"""Rows are nearly in order of time. This far past the old history, none can be a repeat."""


@dataclass
class Watermark:
    latest_us: int
    """The latest time of any stored row."""
    repeats_until_us: int = -1
    """What that was when the log's history changed."""
    last_row: str = ""
    """The key of the row that was stored last."""
    last_frames: tuple[int, int] = (-1, -1)
    """The highest numbers stored of this run's frames, as a link's reference and as its processed end."""
    repeats_until_frames: tuple[int, int] = (-1, -1)


@dataclass
class Watermarks:
    """How far the tables reach, for one partition."""

    features_log: str = ""
    position: Position = _BEFORE_ALL
    """Of the last result that was stored."""
    sequence: int = 0
    stamp_ms: int = 0
    """The latest of any stored result. 0 where release 0.1 stored them all."""
    series: dict[str, dict[str, Watermark]] = field(default_factory=dict)
    """By link and kind of row, and then by run, the latest last."""

    @property
    def channels(self) -> set[str]:
        return {name.partition(" ")[0] for name in self.series}

    def skips_results(self, batch: ResultBatch) -> bool:
        """Whether results that the join sent before this one never came."""
        return batch.log == self.features_log and 0 < self.sequence < batch.sequence - 1 and not self.repeats(batch)

    def admit(self, batch: ResultBatch) -> list[Row]:
        """Takes the next result, and returns those of its rows that are new."""
        if self.repeats(batch):
            # A join with other settings may give more results for the same records.
            self.sequence += batch.sequence == self.sequence + 1
            return []
        follows = batch.position > self.position and (batch.sequence > self.sequence or not batch.sequence)
        if self.features_log and not (follows and batch.log == self.features_log):
            log.warning("the features log has a new history from offset %d: no row is stored twice", batch.position[0])
            for mark in (mark for runs in self.series.values() for mark in runs.values()):
                mark.repeats_until_us, mark.repeats_until_frames = mark.latest_us, mark.last_frames
        self.features_log, self.position, self.sequence = batch.log, batch.position, batch.sequence
        self.stamp_ms = max(self.stamp_ms, batch.stamp_ms)
        return [new for row in batch.rows for new in self._admit_row(row)]

    def repeats(self, batch: ResultBatch) -> bool:
        """A record that has taken a lost one's offset was written later than all that were stored."""
        written_since = 0 < self.stamp_ms < batch.stamp_ms
        return batch.log == self.features_log and batch.position <= self.position and not written_since

    def _admit_row(self, row: Row) -> Iterator[Row]:
        if not (runs := row.runs):
            yield row
            return
        marks = self.series.setdefault(_series(row), {})
        times_us = row.time_us if isinstance(row, FrameRows) else [row.time_us]
        until_us = self._repeats_until_us(_series(row), runs)
        if isinstance(row, EventRow) and row.end_time_us <= self._repeats_until_us(_frames_series(row), runs):
            return  # the stored frames had their own incidents
        for run in runs:
            mark = marks[run] = marks.pop(run, Watermark(0))
            mark.latest_us = max([mark.latest_us, *times_us])
            if mark.latest_us > mark.repeats_until_us + _OVERLAP_US:
                mark.repeats_until_us = -1
        while len(marks) > REMEMBERED_RUNS:
            del marks[next(iter(marks))]
        if isinstance(row, FrameRows):
            new: Row | None = _new_frames(row, marks[runs[0]], marks[runs[-1]], until_us)
        else:
            new = row if row.time_us > until_us else None
        for mark in (marks[run] for run in set(runs)):
            if mark.repeats_until_us >= 0 and mark.last_row in _keys(row):
                mark.repeats_until_us = -1
            if new:
                mark.last_row = next(_keys(new), "")
        if new:
            yield new

    def _repeats_until_us(self, series: str, runs: Runs) -> int:
        marks = self.series.get(series, {})
        return max((marks[run].repeats_until_us for run in runs if run in marks), default=-1)


def _new_frames(rows: FrameRows, reference: Watermark, processed: Watermark, until_us: int) -> FrameRows | None:
    reference.last_frames = _highest(reference.last_frames[0], rows.reference_frame), reference.last_frames[1]
    processed.last_frames = processed.last_frames[0], _highest(processed.last_frames[1], rows.processed_frame)
    if min(rows.time_us, default=0) > until_us:
        return rows
    stored = reference.repeats_until_frames[0], processed.repeats_until_frames[1]
    new = [
        time_us > until_us or any(frame is not None and frame > last for frame, last in zip(pair, stored, strict=True))
        for time_us, *pair in zip(rows.time_us, rows.reference_frame, rows.processed_frame, strict=True)
    ]
    return rows.select(new) if any(new) else None


def _keys(row: Row) -> Iterator[str]:
    """From the last row to the first."""
    if isinstance(row, FrameRows):
        for at in reversed(range(len(row.time_us))):
            yield f"{row.time_us[at]} {row.reference_frame[at]} {row.processed_frame[at]}"
    else:
        yield f"{row.time_us} {row.timecode}"


def _highest(so_far: int, frames: list[int | None]) -> int:
    """A run's frames are stored in order."""
    return max(so_far, next((frame for frame in reversed(frames) if frame is not None), -1))


def _series(row: Row) -> str:
    match row:
        case FrameRows():
            return _frames_series(row)
        case ScoreRow():
            return " ".join((*row.link, "scores", row.spec.model))
        case EventRow():
            return " ".join((*row.link, "events", row.kind, row.model or ""))
    return " ".join((*row.link, "decisions"))


def _frames_series(row: Row) -> str:
    return " ".join((*row.link, "frames"))
