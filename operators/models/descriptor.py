"""A quality model's descriptor, its options, and the steps of its method: `extract`, `answer` and `score`."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vqstream.schemas.features import ModelSpec
from vqstream.schemas.picture import Picture, Raster
from vqstream.schemas.results import Score, Status
from vqstream.schemas.section import Section
from vqstream.schemas.timecode import Timebase

from ..statistics.mapping import MosMapping

Measures = NDArray[np.float64]
Parameters = Mapping[str, Any]


class Options(Section):
    """The settings that every model has. A model adds its own in a subclass."""

    window_s: float = Field(default=1, gt=0, le=60)
    threshold: float | None = None
    """The worst acceptable score."""
    hysteresis: float | None = Field(default=None, ge=0)
    """How far a score must come back from the threshold. None means the default for the model's unit."""
    min_duration_s: float | None = Field(default=None, ge=0, le=3600)
    """None means the channel's."""
    mos: MosMapping | None = None

    def as_mos(self, score: float | None) -> float | None:
        return None if score is None or self.mos is None else self.mos(score)

    def window_frames(self, timebase: Timebase) -> tuple[int, int]:
        """A window's length, and the distance from its start to the next one's."""
        return timebase.frames(self.window_s), timebase.frames(self.window_s)


class SlidingOptions(Options):
    """For a model that needs seconds of video for one score, and so has windows that overlap."""

    window_s: float = Field(default=8, gt=0, le=60)
    hop_s: float = Field(default=1, gt=0)

    def window_frames(self, timebase: Timebase) -> tuple[int, int]:
        return timebase.frames(self.window_s), timebase.frames(min(self.hop_s, self.window_s))


class FrameContext(NamedTuple):
    """A picture's position in its tap's run, and its node's in the chain."""

    frame: int
    """How many frames the tap saw before it, whatever their timecode."""
    timebase: Timebase
    first_node: bool
    """Whether the node is the processed end of no link, and so need send only what a reference does."""


class Region(NamedTuple):
    """Luma rows from `top` to just before `bottom`, and columns from `left` to just before `right`."""

    top: int
    bottom: int
    left: int
    right: int

    def __str__(self) -> str:
        return "{}x{} at column {} and row {}".format(*self.size, self.left, self.top)

    @classmethod
    def whole(cls, width: int, height: int) -> "Region":
        return cls(0, height, 0, width)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.right - self.left, self.bottom - self.top

    def intersection(self, *others: "Region") -> "Region":
        tops, bottoms, lefts, rights = zip(self, *others, strict=True)
        return Region(max(tops), min(bottoms), max(lefts), min(rights))


class Calibration(NamedTuple):
    """What a link does to its pictures, once their shift is undone. A model corrects what its standard corrects."""

    valid: Region
    """Where both ends have picture: inside black bars, and without the border that a shift lost."""
    gain: float = 1
    offset: float = 0
    """Processed luma = gain x reference luma + offset, on the 8-bit scale."""


class DisplayedFrame(NamedTuple):
    """One frame of the timeline that a viewer saw, as the processed node's tap knows it."""

    status: Status
    reference: bytes | None
    """The payload of the reference picture. None where the processed side added a frame."""
    picture: Picture | None
    """The processed picture, with its shift undone. None where it is missing."""


class FramePair(NamedTuple):
    """One frame of the timeline that a viewer saw, with both ends' payloads."""

    status: Status
    reference: bytes | None
    """The payload of the reference picture. None where the processed side added a frame."""
    processed: bytes | None
    """The payload of the processed picture. None where it is missing, or where an answer is lacking."""
    measures: Measures | None
    """What `measure` gave. Only for matched frames that have both payloads."""


class Method(ABC):
    """A model, set up with its parameters. It keeps nothing from one call to the next."""

    @abstractmethod
    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        """The payload of the last picture. Before it come up to `history` earlier ones, oldest first."""

    @abstractmethod
    def accepts(self, payload: bytes) -> bool:
        """Whether a payload from the wire is well formed. The steps below get no others."""

    @abstractmethod
    def bit_rate(self, timebase: Timebase) -> float:
        """Of a reference node's payloads, in bit/s."""

    def measure(self, reference: Sequence[bytes], processed: Sequence[bytes], area: Region | None = None) -> Measures:
        """A row of numbers for each matched pair, from that pair alone. The descriptor's `columns` come first.

        Where a shift was undone or a picture cut, `area` is what both ends still have. The rest is padding, not damage.
        """
        return np.empty((len(reference), 0))

    @abstractmethod
    def score(self, window: Sequence[FramePair], timebase: Timebase) -> Score: ...

    @abstractmethod
    def pool(self, scores: Sequence[Score]) -> Score:
        """One score for a whole clip, from those of its windows."""


class FixedSizeMethod(Method):
    """For a model whose payloads all have one size."""

    payload_bytes = 0

    def accepts(self, payload: bytes) -> bool:
        return len(payload) == self.payload_bytes

    def bit_rate(self, timebase: Timebase) -> float:
        return float(8 * self.payload_bytes * timebase.rate)


class AnsweringMethod(Method):
    """For a model whose processed side needs the reference's features beside its own pictures.

    `extract` then serves only the reference end of a link. The processed end's payloads come from `answer`.
    """

    @abstractmethod
    def answer_history(self, timebase: Timebase) -> int:
        """How many earlier displayed frames `answer` looks at, given the faster end's timebase."""

    @abstractmethod
    def answer(
        self, frames: Sequence[DisplayedFrame], calibration: Calibration | None, timebases: tuple[Timebase, Timebase]
    ) -> bytes:
        """The payload of the last frame, which has a picture. Earlier ones come before it, oldest first.

        `calibration` is None where it is off, or has yet to see enough. `timebases` has the reference's first.
        """

    @abstractmethod
    def accepts_answer(self, payload: bytes) -> bool:
        """As `accepts`, for the payloads of `answer`."""


@dataclass(frozen=True)
class Model:
    name: str
    version: int
    """Goes up whenever payloads or scores would change."""
    source: str
    unit: str
    needs: Literal["features", "pictures", "one node"]
    """What each end of a link must supply. A model of one node scores its features on a link from it to itself."""
    history: Callable[[Timebase], int]
    """How many earlier pictures `extract` looks at, or how many earlier pairs `inspect` does."""
    columns: tuple[str, ...]
    """Its results per frame. `frames` stores each as `<name>_<column>`."""
    options: type[Options]
    parameters: Callable[[Any, Raster], Parameters]
    """From the options and the raster, all that two nodes must agree on. Raises InputError where it cannot run."""
    method: Callable[[Parameters], Method]
    """Parameters may come from the wire: it raises InputError on any that `parameters` could not have given."""
    higher_is_better: bool | None = None
    """None where neither way is better. Such a model takes no threshold."""
    needs_whole_picture: bool = False
    """Whether its features mix all parts of a picture, so that it cannot score one that has been cut."""

    @property
    def stored_columns(self) -> list[str]:
        return [f"{self.name}_{column}".replace("-", "_") for column in self.columns]

    def spec(self, options: Options, raster: Raster) -> ModelSpec:
        return ModelSpec(self.name, self.version, json.dumps(self.parameters(options, raster), sort_keys=True))
