"""The records of the dead-letter topic."""

from dataclasses import dataclass

NOT_WRITTEN = -1
"""The offset of a record that the broker refused."""


@dataclass(frozen=True, slots=True)
class DeadLetter:
    """A record that could not be used, and why."""

    topic: str
    partition: int
    offset: int
    reason: str
    key: bytes | None
    value: bytes | None
