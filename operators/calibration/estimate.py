"""A link's calibration estimate: shift, scale, valid region, gain and offset, by a vote of recent pictures.

The processed node's tap keeps one of these, to correct its pictures. The join keeps another, to report.
"""

from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple, TypeVar

from vqstream.schemas.features import Shift
from vqstream.schemas.picture import Raster

from ..models.descriptor import Calibration, Region
from .correction import kept, moved_back
from .geometry import Axis, GeometryFit
from .levels import LevelFit, Levels, fit_levels
from .profiles import Profiles

QUORUM = 3
_REMEMBERED = 2 * QUORUM - 1
_BLACK = 20  # as NTIA's calibration has it
_DIM = 40
"""A reference line below this may turn black by coding or an offset, with nothing blanked."""
_SLACK = 2
"""Lines by which the edge of a bar may seem to move."""

_T = TypeVar("_T")


class PictureFeatures(NamedTuple):
    signature: bytes
    shift: Shift
    """The shift that was undone before the signature was taken."""
    active: Region | None
    """The region inside its black bars, before the shift was undone."""

    @classmethod
    def of(cls, signature: bytes, shift: Shift, profiles: Profiles) -> "PictureFeatures":
        return cls(signature, shift, active_region(profiles))


def active_region(profiles: Profiles) -> Region | None:
    return profiles.active(_BLACK)


@dataclass(slots=True)
class AxisEstimate:
    votes: list[Axis] = field(default_factory=list)
    found: Axis | None = None

    def vote(self, axis: Axis) -> None:
        _remember(self.votes, axis)
        middle = Axis(*map(median_low, zip(*self.votes, strict=True)))
        unchanged = self.found and _agree(self.found, middle)
        if not unchanged and sum(_agree(vote, middle) for vote in self.votes) >= QUORUM:
            self.found = middle


@dataclass(slots=True)
class CalibrationEstimate:
    axes: tuple[AxisEstimate, AxisEstimate] = field(default_factory=lambda: (AxisEstimate(), AxisEstimate()))
    compared: int = 0
    """Pairs that were in register, up to a quorum."""
    fits: list[LevelFit] = field(default_factory=list)
    levels: Levels = field(default_factory=Levels)
    regions: list[tuple[Region, Region]] = field(default_factory=list)
    """For each recent pair: the active region common to both ends, and the one expected from the reference."""
    valid: Region | None = None
    blanked: bool = False
    """Whether the link made `valid` smaller, and not only the programme's own bars."""

    @property
    def shift(self) -> Shift:
        return Shift(*(axis.found.shift if axis.found else 0 for axis in self.axes))

    @property
    def stretches(self) -> tuple[int, int]:
        across, down = (axis.found.stretch if axis.found else 0 for axis in self.axes)
        return across, down

    @property
    def located(self) -> bool:
        return all(axis.found for axis in self.axes)

    @property
    def steady(self) -> bool:
        """Whether every recent picture has agreed with what is known."""
        located = all(axis.found and set(axis.votes) == {axis.found} for axis in self.axes)
        return located and self.compared >= QUORUM and not any(fit.departs_from(self.levels) for fit in self.fits)

    def calibration(self, raster: Raster, *shifts: Shift) -> Calibration:
        area = kept(raster, *shifts)
        return Calibration(area.intersection(self.valid or area), *self.levels)

    def add_geometry(self, fit: GeometryFit) -> None:
        before = self.shift, self.stretches
        for axis, vote in zip(self.axes, (fit.across, fit.down), strict=True):
            if vote:
                axis.vote(vote)
        if (self.shift, self.stretches) != before:  # what was measured out of register is void
            self.compared, self.fits, self.levels = 0, [], Levels()
            self.regions, self.valid, self.blanked = [], None, False

    def add_pair(
        self, profiles: Profiles, reference: PictureFeatures, processed: PictureFeatures, raster: Raster
    ) -> None:
        """Learn levels and borders from a pair, given the reference's profiles."""
        self.compared = min(self.compared + 1, QUORUM)
        area = kept(raster, reference.shift, processed.shift)
        if reference.active and processed.active:
            active = area.intersection(moved_back(reference.active, reference.shift))
            active = active.intersection(moved_back(processed.active, processed.shift))
            bright = profiles.active(_DIM)
            expected = area.intersection(moved_back(bright, reference.shift)) if bright else active
            self._vote_region(active, expected, area)
            area = active
        if fit := fit_levels(reference.signature, processed.signature, area, raster):
            self._vote_levels(fit)

    def in_register(self, reference: Shift, processed: Shift) -> bool:
        """Whether the two ends' features are spatially registered, by the latest vote on each axis."""
        latest = [axis.votes[-1] if axis.votes else None for axis in self.axes]
        undone = [downstream - upstream for upstream, downstream in zip(reference, processed, strict=True)]
        return all(vote in (None, Axis(shift)) for vote, shift in zip(latest, undone, strict=True))

    def _vote_region(self, active: Region, expected: Region, area: Region) -> None:
        _remember(self.regions, (active, expected))
        if len(self.regions) < QUORUM:
            return
        # A dark scene can only make the picture seem smaller, so the outermost counts.
        tops, bottoms, lefts, rights = zip(*(active for active, _ in self.regions), strict=True)
        valid = Region(min(tops), max(bottoms), min(lefts), max(rights))
        if max(abs(new - old) for new, old in zip(valid, self.valid or area, strict=True)) > _SLACK:
            self.valid = valid
        losses = [
            max(valid.top - top, bottom - valid.bottom, valid.left - left, right - valid.right)
            for _, (top, bottom, left, right) in self.regions
        ]
        self.blanked = self.valid is not None and sum(loss > _SLACK for loss in losses) >= QUORUM

    def _vote_levels(self, fit: LevelFit) -> None:
        _remember(self.fits, fit)
        others = [fit for fit in self.fits if fit.departs_from(self.levels)]
        if len(others) < QUORUM:
            return
        others.sort(key=lambda fit: fit.scatter / (fit.high - fit.low))
        for levels in (Levels(), *(fit.levels for fit in others)):
            if sum(not fit.departs_from(levels) for fit in others) >= QUORUM:
                self.levels = levels
                return


def _remember(votes: list[_T], vote: _T) -> None:
    votes[:] = [*votes, vote][-_REMEMBERED:]


def _agree(one: Axis, other: Axis) -> bool:
    """Scaling blurs both figures a little."""
    if one.stretch and other.stretch:
        return abs(one.shift - other.shift) <= 1 and abs(one.stretch - other.stretch) <= 2
    return one == other
