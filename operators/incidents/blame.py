"""The rule for blame: an incident is a link's own, unless a fault within the link or upstream of it explains it."""

from typing import NamedTuple, Self

from vqstream.schemas.events import EventKind
from vqstream.schemas.results import EventRow

from ..topology import Ends, Topology

_REPLACING = (EventKind.FREEZE, EventKind.BLACK, EventKind.EXTRA, EventKind.NO_LOCK)
"""Other pictures than the source's, which another link may take for any kind of incident."""
ALWAYS_ON_A_HOP = (EventKind.SILENT_NODE, EventKind.MISMATCH, EventKind.OVERFLOW)
"""These come of a node, so a longer link that has one shares it with a hop."""


def inherits(topology: Topology, link: Ends, fault: Ends, *, passed_on: bool) -> bool:
    """A link compares its own two ends, so it sees a fault upstream of it only where that is `passed_on`."""
    return link != fault and (topology.contains(link, fault) or (passed_on and topology.reaches(fault, link)))


class Fault(NamedTuple):
    """What is remembered of an incident, to tell whether it explains another."""

    from_node: str
    to_node: str
    kind: str
    model: str | None
    time_us: int
    end_time_us: int

    @classmethod
    def of(cls, event: EventRow) -> Self:
        return cls(*event.link.ends, event.kind, event.model, event.time_us, event.end_time_us)

    def explains(self, event: EventRow, topology: Topology) -> bool:
        """Given that the two overlap in time. Only silence is passed on."""
        passed_on = self.kind == EventKind.SILENT_NODE
        return self.may_cause(event) and inherits(topology, event.link.ends, self[:2], passed_on=passed_on)

    def may_cause(self, event: EventRow) -> bool:
        return self.kind in _REPLACING or (self.kind, self.model) == (event.kind, event.model)

    def overlaps(self, start_us: int, end_us: int) -> bool:
        return self.time_us <= end_us and self.end_time_us >= start_us
