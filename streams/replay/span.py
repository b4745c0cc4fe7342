"""`--from` and `--to`: selects a replay's rows by time or by timecode."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from vqstream.schemas.errors import InputError
from vqstream.schemas.results import FrameRows, Row
from vqstream.schemas.times import microseconds

_TIMECODE = re.compile(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)[:;.,](\d{2,3})", re.ASCII)


@dataclass(frozen=True)
class Span:
    """From `start` to just before `end`. None leaves that side open."""

    start: int | None = None
    end: int | None = None
    by_timecode: bool = False
    """Whether the two are timecodes' digits, as HHMMSSFFF, and not microseconds since 1970."""

    @classmethod
    def parse(cls, start: str | None, end: str | None) -> Self:
        kinds = {bool(_TIMECODE.fullmatch(text)) for text in (start, end) if text is not None}
        span = cls(_bound(start), _bound(end), by_timecode=True in kinds)
        if len(kinds) > 1:
            raise InputError(f"{start} to {end}: give two times or two timecodes, not one of each")
        if (start and span.start == span.end) or (span._backwards and not span.by_timecode):
            raise InputError(f"{start} to {end} holds nothing: a range stops just before its end")
        return span

    def select(self, rows: Iterable[Row]) -> Iterator[Row]:
        """A window or an incident belongs to the range in which it starts."""
        for row in rows:
            if isinstance(row, FrameRows):
                kept = list(map(self._holds, row.time_us, row.timecode))
                if any(kept):
                    yield row if all(kept) else row.select(kept)
            elif self._holds(row.time_us, row.timecode):
                yield row

    @property
    def _backwards(self) -> bool:
        """For timecodes, that means across midnight."""
        return self.start is not None and self.end is not None and self.start > self.end

    def _holds(self, time_us: int, timecode: str | None) -> bool:
        if self.by_timecode and timecode is None:
            return False
        at = _digits(timecode) if self.by_timecode and timecode else time_us
        after_start, before_end = self.start is None or at >= self.start, self.end is None or at < self.end
        return (after_start or before_end) if self._backwards else (after_start and before_end)


def _digits(timecode: str) -> int:
    """Ordered as timecodes are, at any rate and with or without drop-frame."""
    return 1000 * int(timecode[:8].replace(":", "")) + int(timecode[9:])


def _bound(text: str | None) -> int | None:
    if text is None:
        return None
    if _TIMECODE.fullmatch(text):
        return _digits(text)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{text!r} is neither a time, as 2026-03-01T18:00:00Z, nor a timecode, as 10:00:00:00"
        ) from None
    return microseconds(time)
