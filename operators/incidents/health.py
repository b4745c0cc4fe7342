"""How a link stands, in the terms that the report and the live page share."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from vqstream.schemas.results import Link

MEASURING_KINDS = ("late", "mismatch", "tap_drop", "gap", "overflow", "bad_frame")
"""Incidents of the measurement. The pictures may have been sound."""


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
    return Health.CHECK if kind in MEASURING_KINDS else Health.FAULT


def place_in_chain(link: Link, nodes: Sequence[str]) -> tuple[bool, int, int]:
    """Sorts nodes and the links between neighbours as the pictures pass them, and longer links last."""
    start, end = nodes.index(link.from_node), nodes.index(link.to_node)
    return not 0 <= end - start <= 1, start, end
