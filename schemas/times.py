"""Times as records hold them: microseconds since 1970, UTC."""

from datetime import UTC, datetime, timedelta

from .errors import InputError

MAX_TIME_US = 7_258_118_400_000_000  # the year 2200; pandas holds times up to 2262


def microseconds(moment: datetime) -> int:
    """A time with no zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    time_us = (aware - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    if not 0 <= time_us < MAX_TIME_US:
        raise InputError(f"{moment} is outside the years 1970 to 2200")
    return time_us
