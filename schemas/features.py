"""The records of the features topic: everything that the join learns from."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from .picture import Raster

SIGNATURE_GRID = 16
SIGNATURE_BYTES = SIGNATURE_GRID**2 * 12 // 8


class Ending(StrEnum):
    FINISHED = "finished"
    """The input ran out: no more pictures came."""
    STOPPED = "stopped"
    """The tap stopped looking: pictures may have gone on."""


class ModelSpec(NamedTuple):
    """How features were made. Two nodes' features are compared only where their specs are equal."""

    model: str
    version: int
    parameters: str
    """A JSON object with sorted keys."""


@dataclass(frozen=True, slots=True)
class FeatureBatch:
    """The features of consecutive frames at one node. The lists hold one item per frame."""

    channel: str
    node: str
    run: str
    """Tells one start of a tap from the next."""
    first: int
    """The first frame's index in the run."""
    dropped: int
    """How many frames just before `first` the tap saw but could not publish."""
    time_us: int
    """When frame `first` was seen, or was due where the record has no frames."""
    raster: Raster
    live: bool
    """Whether the pictures came at their own pace, unlike those of a file."""
    timecode_source: str | None
    """Where the labels came from. None where the tap counted from zero."""
    notes: tuple[str, ...]
    labels: list[int]
    times_us: list[int]
    signatures: list[bytes]
    features: dict[ModelSpec, list[bytes]]
    ending: Ending | None = None

    @property
    def end(self) -> int:
        """The index after the last frame's."""
        return self.first + len(self.labels)


@dataclass(frozen=True, slots=True)
class Tick:
    """Shows that time has passed on a channel whose nodes are all silent."""

    channel: str
