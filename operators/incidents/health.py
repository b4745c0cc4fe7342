"""Grades a link's health from its incidents, for the report and the live page."""

from dataclasses import dataclass
from enum import IntEnum

from vqstream.schemas.events import OF_THE_MEASUREMENT
from vqstream.schemas.results import Link


class Health(IntEnum):
    """The worst first."""

    FAULT = 0
    STALE = 1
    NO_DATA = 2
    CHECK = 3
    INHERITED = 4
    GOOD = 5


@dataclass(frozen=True)
class Incident:
    link: Link
    kind: str
    model: str | None
    first_link: bool
    time_us: int
    end_time_us: int | None
    """None while it lasts."""
    timecode: str | None
    details: str

    @property
    def health(self) -> Health:
        return health_of(self.kind, self.first_link)


def health_of(kind: str, first_link: bool) -> Health:
    if not first_link:
        return Health.INHERITED
    return Health.CHECK if kind in OF_THE_MEASUREMENT else Health.FAULT
