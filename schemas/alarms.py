"""The records of the alarms topic."""

from dataclasses import dataclass

from .results import Link


@dataclass(frozen=True, slots=True)
class Alarm:
    """It may come twice: a repeat has the same `id` and `raised`. docs/reference/records.md describes each field."""

    id: str
    """The same in the record that raises an alarm and in the one that clears it."""
    channel: str
    from_node: str
    to_node: str
    kind: str
    model: str | None
    """None unless the kind is `low_quality`."""
    raised: bool
    """False in the record that clears it."""
    time_us: int
    """When the incident began."""
    timecode: str | None
    decided_us: int
    """When a tap saw the frame that raised or cleared it."""
    details: str
    end_time_us: int | None = None
    """In a record that clears: when the incident ended. None where no frame shows that."""

    @property
    def link(self) -> Link:
        return Link(self.channel, self.from_node, self.to_node)
