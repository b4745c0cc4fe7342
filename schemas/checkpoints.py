"""The records of the checkpoint topics."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Bookmark(NamedTuple):
    """The last record that was read of a partition. If another stands at its offset, the log is not the same."""

    offset: int
    stamp_ms: int
    checksum: int
    """CRC-32 of its value."""


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """A role's state on one partition, up to an offset."""

    log: str
    """Names the partition's history in results. It begins as the topic's id."""
    first_needed: int
    """The oldest record that the role still holds. From there, records are read again from the topic."""
    next_offset: int
    channels: dict[str, str]
    """Each channel's state, as `state.py` writes it."""
    alarms: dict[str, str] = field(default_factory=dict)
    """Likewise, of each channel's alarms. It outlives a join that starts afresh, so that they can be cleared."""
    control: dict[str, str] = field(default_factory=dict)
    """Likewise, of each channel's controller."""
    topic_id: str | None = None
    """None in version 1, where it is `log`."""
    bookmark: Bookmark | None = None
    sequence: int = 0
    """Of the last result that was sent."""


@dataclass(frozen=True, slots=True)
class CheckpointPart:
    """A piece of a checkpoint that is too large for one record."""

    id: str
    number: int
    count: int
    data: bytes
    """In order, the parts' data make the encoded `Checkpoint`."""
