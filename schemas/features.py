"""The records of the features topic: everything that the join learns from."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import chain
from typing import NamedTuple
from zlib import crc32

from .picture import PictureFormat, Raster

SIGNATURE_GRID = 16
SIGNATURE_BYTES = SIGNATURE_GRID**2 * 12 // 8
PROFILE_BITS = 12
MAX_SHIFT = 20
"""Pixels each way on one link, as in ITU-T J.244."""
NO_MARK = 0
DAMAGED = "the stream is damaged: the decoder concealed what it could"
"""A tap's note, by which the controller tells a fault of transmission from coarse coding."""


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


class Shift(NamedTuple):
    """In luma pixels."""

    right: int = 0
    down: int = 0


class Answers(NamedTuple):
    """A node's answers to one upstream node's features of one model. The lists hold one item per frame."""

    upstream: str
    spec: ModelSpec
    payloads: list[bytes | None]
    """None where the tap could not answer."""
    marks: list[int]
    """`FeatureBatch.mark` of the upstream frame that each payload answers, or `NO_MARK` where none was due."""


class FramePlace(NamedTuple):
    """Where a picture lies in the frames topic."""

    partition: int
    offsets: tuple[int, ...]
    """Of its chunks, in the payload's order."""
    checksum: int
    """Of the payload. It tells the picture from another that a new topic has at those offsets."""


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
    profiles: dict[int, bytes] = field(default_factory=dict)
    """Column and row means for calibration, by the frame's place in the record. They show the picture as it came."""
    shift: Shift = field(default_factory=Shift)
    """What the tap undid before it took signatures and features."""
    stretch: tuple[int, int] = (0, 0)
    """Scaling that the tap found since the node before: by how many pixels each side and each end lie further out."""
    answers: tuple[Answers, ...] = ()
    pictures: list[FramePlace] = field(default_factory=list)
    """Empty unless the features were extracted from the frames topic."""
    unusable: int = 0
    """How many of the `dropped` frames were published, but were missing or faulty in the frames topic."""
    coded_bytes: list[int] = field(default_factory=list)
    """Each frame's size in the stream that the tap read. Empty where that is not known."""
    format: PictureFormat | None = None
    """None from a tap that does not state it."""

    @property
    def end(self) -> int:
        """The index after the last frame's."""
        return self.first + len(self.labels)

    @property
    def payload_bytes(self) -> int:
        size = SIGNATURE_BYTES * len(self.signatures) + sum(
            map(len, chain(self.profiles.values(), *self.features.values()))
        )
        if self.answers or self.pictures:
            size += sum(len(payload) for answers in self.answers for payload in answers.payloads if payload)
            size += sum(8 * len(place.offsets) for place in self.pictures)
        return size

    def mark(self, at: int, spec: ModelSpec) -> int:
        """Names a frame by what it holds, so that an answer to another frame or an older run is not scored."""
        return crc32(self.features[spec][at], crc32(self.signatures[at])) or 1

    def part(self, start: int, end: int) -> "FeatureBatch":
        """A record of the frames from place `start` to just before `end`, of which there is at least one."""
        part = slice(start, end)
        return replace(
            self,
            first=self.first + start,
            dropped=0 if start else self.dropped,
            unusable=0 if start else self.unusable,
            pictures=self.pictures[part],
            coded_bytes=self.coded_bytes[part],
            time_us=self.times_us[start],
            labels=self.labels[part],
            times_us=self.times_us[part],
            signatures=self.signatures[part],
            features={spec: payloads[part] for spec, payloads in self.features.items()},
            ending=self.ending if end >= len(self.labels) else None,
            profiles={at - start: means for at, means in self.profiles.items() if start <= at < end},
            answers=tuple(each._replace(payloads=each.payloads[part], marks=each.marks[part]) for each in self.answers),
        )


@dataclass(frozen=True, slots=True)
class Tick:
    """Shows that time has passed on a channel whose nodes are all silent."""

    channel: str
