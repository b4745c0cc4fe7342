"""What the tables say of a channel, its links and their scores."""

from dataclasses import dataclass, field
from typing import NamedTuple

from vqstream.operators.incidents.health import Health, Incident
from vqstream.operators.topology import Topology
from vqstream.schemas.results import Link, Status

DamageMap = list[list[float]]


class Point(NamedTuple):
    time_us: int
    timecode: str
    value: float


class Part(NamedTuple):
    name: str
    lowest: float
    median: float
    highest: float


class Setup(NamedTuple):
    """Settings under which some of a model's windows were scored."""

    version: int
    parameters: str
    threshold: float | None
    first_us: int
    windows: int


@dataclass
class Series:
    """One model's scores on one link. Its figures are of every window, however few `points` are kept."""

    model: str
    unit: str
    window_s: float
    windows: int
    lowest: float
    median: float
    highest: float
    judged: int
    """Windows that had a threshold."""
    past_threshold: int
    worst: Point | None
    """None for a model that has no better and worse."""
    worst_parts: dict[str, float]
    worst_map: DamageMap | None
    mean_map: DamageMap | None = None
    points: list[Point] = field(default_factory=list)
    stride: int = 1
    """How many windows each point stands for."""
    parts: list[Part] = field(default_factory=list)
    setups: list[Setup] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class LinkFindings:
    link: Link
    frames: dict[str, int] = field(default_factory=dict)
    """By status."""
    aligned_by: list[str] = field(default_factory=list)
    incidents: dict[Health, int] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)

    @property
    def own_incidents(self) -> int:
        return sum(count for health, count in self.incidents.items() if health is not Health.INHERITED)

    @property
    def unmatched(self) -> int:
        """Frames that show something amiss. An incident that has yet to end has no row, but it has these."""
        return sum(
            self.frames.get(status, 0) for status in (Status.MISSING, Status.REPEATED, Status.EXTRA, Status.UNLOCKED)
        )

    @property
    def health(self) -> Health:
        if self.incidents:
            return min(self.incidents)
        if self.unmatched or any(series.past_threshold for series in self.series.values()):
            return Health.CHECK
        return Health.GOOD if self.series or self.frames.get("matched") else Health.NO_DATA


@dataclass
class ChannelFindings:
    name: str
    first_us: int
    last_us: int
    topology: Topology
    links: list[LinkFindings]
    """In the order of the chain."""
    incidents: list[Incident]
    """The worst first. There may be more: see `incident_count`."""
    detailed: bool = False

    @property
    def health(self) -> Health:
        return min(link.health for link in self.links)

    @property
    def incident_count(self) -> int:
        return sum(sum(link.incidents.values()) for link in self.links)
