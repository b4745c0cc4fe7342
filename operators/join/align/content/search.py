"""One search of a round: the frames that it looked at, and the path that it found."""

from typing import NamedTuple

from ...buffer.timeline import Frame
from .cells import Signatures
from .evidence import Evidence
from .path import Expectation, Path
from .viterbi import Flags


class Search(NamedTuple):
    reference_frames: list[Frame]
    processed_frames: list[Frame]
    reference: Signatures
    processed: Signatures
    blind: tuple[Flags, Flags]
    expected: Expectation
    path: Path
    evidence: Evidence | None
    """On the frames that the path pairs. None where it pairs none."""
    doubtful: Flags
    """The frames that fit far worse than the link's usually do."""
