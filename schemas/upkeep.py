"""The records that workers keep for themselves and for operators."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """The join's decisions on one partition of the features topic, up to an offset."""

    log: str
    first_needed: int
    """The oldest record whose features the join still holds. They are read again from the topic."""
    next_offset: int
    channels: dict[str, str]
    """Each channel's state, as JSON."""
    alarms: dict[str, str] = field(default_factory=dict)
    """Likewise, of each channel's alarms. It outlives a join that starts afresh, so that they can be cleared."""
    control: dict[str, str] = field(default_factory=dict)
    """Likewise, of each channel's controller."""


@dataclass(frozen=True, slots=True)
class DeadLetter:
    """A record that could not be used, and why."""

    topic: str
    partition: int
    offset: int
    reason: str
    key: bytes | None
    value: bytes | None
