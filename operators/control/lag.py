"""Estimates the control loop's lag: how far an encoder has advanced since it coded a frame."""

from dataclasses import dataclass
from math import inf

from vqstream.schemas.features import FeatureBatch

_CREEP = 0.05
"""By how much `journey_s` may grow, in seconds per second of video: a tap's clock may have been set back."""


@dataclass(slots=True)
class Lag:
    """Follows the records of the encoder's tap."""

    run: str = ""
    live: bool = False
    rate: float = 1
    """Frames/s."""
    end: int = 0
    """The index after the newest frame's."""
    seen_s: float = 0
    """When the tap saw that frame, by its own clock."""
    journey_s: float = 0
    """The least transit time from the tap to the broker. It includes the offset between their clocks."""

    def observe(self, batch: FeatureBatch, stamp_ms: int) -> None:
        if not batch.labels or (batch.run == self.run and batch.end <= self.end):
            return
        self.rate, self.seen_s = float(batch.raster.timebase.rate), batch.times_us[-1] / 1e6
        usual_s = self.journey_s + _CREEP * len(batch.labels) / self.rate if batch.run == self.run else inf
        self.run, self.live, self.end = batch.run, batch.live, batch.end
        self.journey_s = min(usual_s, stamp_ms / 1000 - self.seen_s)

    def behind_s(self, frame: int, stamp_ms: int) -> float:
        """At the time of a record. A file has no pace, and so no lag."""
        if not self.live:
            return 0
        if frame >= self.end:  # of an earlier run
            return inf
        return (self.end - 1 - frame) / self.rate + max(0, stamp_ms / 1000 - self.seen_s - self.journey_s)
