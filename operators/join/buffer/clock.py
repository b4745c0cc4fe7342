"""A channel's event-time clock, which is advanced by the log's timestamps alone."""

from dataclasses import dataclass, field

MAX_STEP_MS = 2000
"""Workers write a tick each second while a channel waits. A longer gap in the log is an outage of Kafka or of the
workers, during which no node could be seen, so it does not count."""

_AHEAD_SPEED = 1.5
_AHEAD_MS = 2000


@dataclass(slots=True)
class _Writer:
    stamp_ms: int
    now_ms: int
    lead_ms: float = 0


@dataclass(slots=True)
class ChannelClock:
    """Compares each writer's timestamps only with its own, so clocks that disagree do no harm."""

    now_ms: int = 0
    ahead_ms: int = 0
    """When a node was last seen running ahead of real time. Nobody can be expected to keep up with it."""
    writers: dict[str, _Writer] = field(default_factory=dict)

    def advance(self, name: str, stamp_ms: int, video_ms: float = 0, *, live: bool = True) -> None:
        """Take in a record that `name` wrote at `stamp_ms`, and that holds `video_ms` of pictures."""
        writer = self.writers.setdefault(name, _Writer(stamp_ms, self.now_ms))
        elapsed_ms = max(0, stamp_ms - writer.stamp_ms)
        # Every writer shows the same outage, or step of the broker's clock. It counts once.
        jumped = writer.now_ms + elapsed_ms > self.now_ms + MAX_STEP_MS
        self.now_ms = max(self.now_ms, writer.now_ms + (MAX_STEP_MS if jumped else elapsed_ms))
        writer.stamp_ms, writer.now_ms = stamp_ms, self.now_ms
        writer.lead_ms = min(max(0, writer.lead_ms + video_ms / _AHEAD_SPEED - elapsed_ms), 2 * _AHEAD_MS)
        if not live or writer.lead_ms > _AHEAD_MS:
            self.ahead_ms = self.now_ms

    def waited_ms(self, since_ms: int) -> int:
        return self.now_ms - max(since_ms, self.ahead_ms)
