"""Calibrates one link at its processed node, from upstream profiles and those of the tap's own pictures."""

from collections import deque
from itertools import combinations
from typing import NamedTuple

from vqstream.schemas.features import FeatureBatch, Shift
from vqstream.schemas.picture import Raster
from vqstream.schemas.results import Status

from ...calibration.estimate import QUORUM, CalibrationEstimate, PictureFeatures
from ...calibration.formats import area_of
from ...calibration.geometry import MIN_SIDE, Candidates
from ...calibration.profiles import Profiles
from ...models.descriptor import Region
from .pairing import AlignedFrame, UpstreamFrame

_AROUND_S = 2
"""A shift can mislead the aligner by as long as the picture takes to move that far."""
_SEARCH_S = 4
_KEPT_S = 10
_MAX_UNPAIRED = 80
_SAME_DELAY_S = 0.13
_SAME_PICTURE = 0.1


class _ProcessedFrame(NamedTuple):
    profiles: Profiles
    signature: bytes
    shift: Shift


class Calibrator:
    def __init__(self, raster: Raster, estimate: CalibrationEstimate) -> None:
        self._estimate, self._raster = estimate, raster
        self._frames = raster.timebase.frames
        self._own: dict[int, _ProcessedFrame] = {}
        self._end = 0
        self._area: Region | None = None
        self._unpaired: deque[UpstreamFrame] = deque(maxlen=_MAX_UNPAIRED)
        """Upstream frames with profiles that have yet to find their picture."""
        self._paired: deque[tuple[UpstreamFrame, int]] = deque()
        self._examined_at = 0

    def add_processed(self, batch: FeatureBatch, profiles: list[Profiles]) -> None:
        for frame, (each, signature) in enumerate(zip(profiles, batch.signatures, strict=True), batch.first):
            self._own[frame] = _ProcessedFrame(each, signature, batch.shift)
        self._end, self._area = batch.end, area_of(batch)
        while self._own and (oldest := next(iter(self._own))) < batch.end - self._frames(_KEPT_S):
            del self._own[oldest]

    def add_reference(self, batch: FeatureBatch) -> None:
        if self._comparable(batch):
            self._unpaired += (UpstreamFrame(batch, at) for at in batch.profiles)

    def add_pairs(self, pairs: list[AlignedFrame]) -> None:
        for status, upstream, frame in pairs:
            has_profiles = upstream and upstream.at in upstream.batch.profiles and self._comparable(upstream.batch)
            if status is Status.MATCHED and upstream and has_profiles:
                assert frame is not None
                self._paired.append((upstream, frame))
                while any(upstream.batch is each.batch and upstream.at == each.at for each in self._unpaired):
                    self._unpaired.popleft()

    def examine(self, *, last: bool) -> None:
        """Learn from the pairs whose later neighbours have been seen too."""
        while self._paired and (last or self._paired[0][1] + self._frames(1) <= self._end):
            upstream, frame = self._paired.popleft()
            if frame in self._own:
                self._examine(upstream, frame)
                self._examined_at = self._end
        if self._end - self._examined_at >= self._frames(_SEARCH_S) or (last and not self._estimate.located):
            self._examined_at = self._end
            self._search()

    def _comparable(self, batch: FeatureBatch) -> bool:
        size = self._raster.width, self._raster.height
        alike = (batch.raster.width, batch.raster.height) == size and area_of(batch) == self._area
        return alike and min(size) >= MIN_SIDE

    def _profiles(self, upstream: UpstreamFrame) -> Profiles:
        return Profiles.read(upstream.batch.profiles[upstream.at], self._raster)

    def _around(self, frame: int, reach_s: float) -> list[int]:
        reach = self._frames(reach_s)
        return [near for near in range(frame - reach, frame + reach) if near in self._own]

    def _examine(self, upstream: UpstreamFrame, frame: int) -> None:
        profiles, own = self._profiles(upstream), self._own[frame]
        frames = self._around(frame, _AROUND_S)
        candidates = Candidates([self._own[near].profiles for near in frames])
        self._estimate.add_geometry(candidates.locate(profiles, frames.index(frame)))
        if self._estimate.in_register(upstream.batch.shift, own.shift):
            reference = PictureFeatures.of(upstream.batch.signatures[upstream.at], upstream.batch.shift, profiles)
            processed = PictureFeatures.of(own.signature, own.shift, own.profiles)
            self._estimate.add_pair(profiles, reference, processed, self._raster)

    def _search(self) -> None:
        """The aligner pairs nothing, perhaps because of a shift: look for upstream pictures among the latest."""
        frames = self._around(self._end, _SEARCH_S)
        if not frames or len(self._unpaired) < QUORUM:
            return
        candidates = Candidates([self._own[frame].profiles for frame in frames])
        profiles = [self._profiles(upstream) for upstream in self._unpaired]
        likely = {
            at
            for rank in (candidates.cost, lambda each: candidates.distances(each).min())
            for at in sorted(range(len(profiles)), key=lambda at: rank(profiles[at]))[: QUORUM + 1]
        }
        fits = {at: candidates.locate(profiles[at]) for at in sorted(likely)}
        best = sorted(fits, key=lambda at: fits[at].cost)[: QUORUM + 1]
        # Another part of the same scene, after the camera has moved, would look shifted too. But its pictures
        # would not come at the right intervals. Those of a still cannot be timed, so they count only at first.
        delays_s = [frames[fits[at].picture] / self._raster.timebase.rate - _seconds(self._unpaired[at]) for at in best]
        timed = any(abs(one - other) <= _SAME_DELAY_S for one, other in combinations(delays_s, 2))
        if timed or (not self._estimate.located and fits[best[QUORUM - 1]].cost < _SAME_PICTURE):
            for at in sorted(best, reverse=True):
                self._estimate.add_geometry(fits[at])
                del self._unpaired[at]


def _seconds(upstream: UpstreamFrame) -> float:
    return float((upstream.batch.first + upstream.at) / upstream.batch.raster.timebase.rate)
