"""Estimates the skew between live taps' clocks, from the times in their records and the order of the log."""

from dataclasses import dataclass, field
from typing import NamedTuple

from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.results import Link

from ...settings import ChannelSettings
from .clock import ChannelClock

_PERIOD_MS = 2000
_JITTER_MS = 200
"""A node whose lag changes by more from one period to the next is catching up or falling behind."""
_LATENCY_MS = 5000
"""A tap may be this far behind its input, so a smaller skew cannot be told from latency."""
_HYSTERESIS_MS = 2000


class Timing(NamedTuple):
    """How the times at a live link's two ends compare."""

    skewed: bool
    delay_us: int
    """The link's own, at its last match."""


@dataclass(slots=True)
class Lags:
    """A node's lag is the channel's clock less its own, as a record comes. Only the difference of two has meaning."""

    since_ms: int = 0
    least: dict[str, int] = field(default_factory=dict)
    """By node, in the current period."""
    previous: dict[str, int] = field(default_factory=dict)

    def add(self, batch: FeatureBatch, clock: ChannelClock, settings: ChannelSettings) -> dict[str, int]:
        """At the end of each period, returns the lags that were steady."""
        steady = {}
        if clock.now_ms - self.since_ms >= max(_PERIOD_MS, 2 * settings.record_ms):
            before, self.previous = self.previous, self.least if clock.ahead_ms <= self.since_ms else {}
            steady = {n: lag for n, lag in self.previous.items() if n in before and abs(lag - before[n]) <= _JITTER_MS}
            self.since_ms, self.least = clock.now_ms, {}
        if batch.live and batch.times_us:
            lag = clock.now_ms - batch.times_us[-1] // 1000
            self.least[batch.node] = min(lag, self.least.get(batch.node, lag))
        return steady


def revised_skew_ms(skew_ms: int, measured_ms: int, kept_back_ms: int) -> int:
    """0 where latency could explain the measure. A tap may keep its records back by `kept_back_ms` on purpose."""
    if skew_ms and abs(measured_ms - skew_ms) <= _HYSTERESIS_MS:
        return skew_ms
    return measured_ms if abs(measured_ms) > _LATENCY_MS + kept_back_ms else 0


def skew_note(link: Link, skew_ms: int) -> str:
    way, slow = ("ahead of", link.from_node) if skew_ms > 0 else ("behind", link.to_node)
    return (
        f"the clock at {link.to_node} is {abs(skew_ms) / 1000:.0f} s {way} that at {link.from_node}, unless the "
        f"records of {slow} take that much longer to reach Kafka, as those of HLS do: "
        "otherwise synchronise the taps' clocks"
    )
