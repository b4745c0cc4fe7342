"""The rows of one channel within a range of time."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from duckdb import DuckDBPyConnection

# The date prunes files. An incident counts wherever it reaches into the range, so it may lie in an earlier day's file.
_WITHIN = "channel = $channel AND date BETWEEN $first_day AND $last_day AND time >= $start AND time < $end"
_CHOSEN = f"""
    WITH chosen_frames AS NOT MATERIALIZED (FROM frames WHERE {_WITHIN}),
    chosen_scores AS NOT MATERIALIZED (FROM scores WHERE {_WITHIN} AND isfinite(value)),
    chosen_events AS NOT MATERIALIZED (
        FROM events
        WHERE channel = $channel AND date <= $last_day AND time < $end AND (time >= $start OR end_time > $start)
    )
"""


@dataclass(frozen=True)
class Selection:
    database: DuckDBPyConnection
    channel: str
    start: datetime | None
    end: datetime | None

    def rows(self, sql: str, **parameters: object) -> list[tuple[Any, ...]]:
        """Of a query over `chosen_frames`, `chosen_scores` and `chosen_events`."""
        start = (self.start or datetime(1, 1, 2, tzinfo=UTC)).astimezone(UTC)
        end = (self.end or datetime(9999, 1, 1, tzinfo=UTC)).astimezone(UTC)
        bounds = {"start": start, "end": end, "first_day": start.date(), "last_day": end.date()}
        return self.database.execute(_CHOSEN + sql, {"channel": self.channel, **bounds, **parameters}).fetchall()
