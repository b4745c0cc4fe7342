"""Calibrates one link at its processed end, which knows the profiles of every picture of its own."""

from collections import deque
from itertools import combinations
from typing import NamedTuple

from vqstream.schemas.features import FeatureBatch, Shift
from vqstream.schemas.picture import Raster
from vqstream.schemas.results import Status

from ...calibration.estimate import QUORUM, CalibrationEstimate, PictureFeatures
from ...calibration.geometry import MIN_SIDE, Candidates
from ...calibration.profiles import Profiles
from .pairing import AlignedFrame, UpstreamFrame

_AROUND_S = 2
"""A shift can mislead the aligner by as long as the picture takes to move that far."""
_HUNT_S = 4
_KEPT_S = 10
_MAX_UNPAIRED = 80
_SAME_DELAY_S = 0.13
_SAME_PICTURE = 0.1


class _Own(NamedTuple):
    profiles: Profiles
    signature: bytes
    shift: Shift


class Calibrator:
    def __init__(self, raster: Raster, findings: CalibrationEstimate) -> None:
        self.findings, self._raster = findings, raster
        self._frames = raster.timebase.frames
        self._own: dict[int, _Own] = {}
        self._end = 0
        self._unpaired: deque[UpstreamFrame] = deque(maxlen=_MAX_UNPAIRED)
        """Upstream frames with profiles that have yet to find their picture."""
        self._paired: deque[tuple[UpstreamFrame, int]] = deque()
        self._looked_at = 0

    def show(self, batch: FeatureBatch, profiles: list[Profiles]) -> None:
        for frame, (each, signature) in enumerate(zip(profiles, batch.signatures, strict=True), batch.first):
            self._own[frame] = _Own(each, signature, batch.shift)
        self._end = batch.end
        while self._own and (oldest := next(iter(self._own))) < batch.end - self._frames(_KEPT_S):
            del self._own[oldest]

    def hear(self, batch: FeatureBatch) -> None:
        if self._comparable(batch):
            self._unpaired += (UpstreamFrame(batch, at) for at in batch.profiles)

    def pair(self, pairs: list[AlignedFrame]) -> None:
        for status, heard, frame in pairs:
            if (
                status is Status.MATCHED
                and heard
                and heard.at in heard.batch.profiles
                and self._comparable(heard.batch)
            ):
                assert frame is not None
                self._paired.append((heard, frame))
                while any(heard.batch is each.batch and heard.at == each.at for each in self._unpaired):
                    self._unpaired.popleft()

    def examine(self, *, last: bool) -> None:
        """Learn from the pairs whose later neighbours have been seen too."""
        while self._paired and (last or self._paired[0][1] + self._frames(1) <= self._end):
            heard, frame = self._paired.popleft()
            if frame in self._own:
                self._examine(heard, frame)
                self._looked_at = self._end
        if self._end - self._looked_at >= self._frames(_HUNT_S) or (last and not self.findings.located):
            self._looked_at = self._end
            self._hunt()

    def _comparable(self, batch: FeatureBatch) -> bool:
        size = self._raster.width, self._raster.height
        return (batch.raster.width, batch.raster.height) == size and min(size) >= MIN_SIDE

    def _profiles(self, heard: UpstreamFrame) -> Profiles:
        return Profiles.read(heard.batch.profiles[heard.at], self._raster)

    def _around(self, frame: int, reach_s: float) -> list[int]:
        reach = self._frames(reach_s)
        return [near for near in range(frame - reach, frame + reach) if near in self._own]

    def _examine(self, heard: UpstreamFrame, frame: int) -> None:
        profiles, own = self._profiles(heard), self._own[frame]
        frames = self._around(frame, _AROUND_S)
        candidates = Candidates([self._own[near].profiles for near in frames])
        self.findings.add_geometry(candidates.locate(profiles, frames.index(frame)))
        if self.findings.in_register(heard.batch.shift, own.shift):
            reference = PictureFeatures.of(heard.batch.signatures[heard.at], heard.batch.shift, profiles)
            self.findings.add_pair(
                profiles, reference, PictureFeatures.of(own.signature, own.shift, own.profiles), self._raster
            )

    def _hunt(self) -> None:
        """The aligner pairs nothing, perhaps because of a shift: look for upstream pictures among the latest."""
        frames = self._around(self._end, _HUNT_S)
        if not frames or len(self._unpaired) < QUORUM:
            return
        candidates = Candidates([self._own[frame].profiles for frame in frames])
        profiles = [self._profiles(heard) for heard in self._unpaired]
        likely = {
            at
            for rank in (candidates.cost, lambda each: candidates.distances(each).min())
            for at in sorted(range(len(profiles)), key=lambda at: rank(profiles[at]))[: QUORUM + 1]
        }
        sightings = {at: candidates.locate(profiles[at]) for at in sorted(likely)}
        best = sorted(sightings, key=lambda at: sightings[at].cost)[: QUORUM + 1]
        # Another stretch of the same scene, after the camera has moved, would look shifted too. But its pictures
        # would not come at the right intervals. Those of a still cannot be timed, so they count only at first.
        delays_s = [
            frames[sightings[at].picture] / self._raster.timebase.rate - _seconds(self._unpaired[at]) for at in best
        ]
        timed = any(abs(one - other) <= _SAME_DELAY_S for one, other in combinations(delays_s, 2))
        if timed or (not self.findings.located and sightings[best[QUORUM - 1]].cost < _SAME_PICTURE):
            for at in sorted(best, reverse=True):
                self.findings.add_geometry(sightings[at])
                del self._unpaired[at]


def _seconds(heard: UpstreamFrame) -> float:
    return float((heard.batch.first + heard.at) / heard.batch.raster.timebase.rate)
