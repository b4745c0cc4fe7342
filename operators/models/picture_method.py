"""The steps of a full-reference model: `prepare`, `inspect` and `score`."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from vqstream.schemas.picture import Picture
from vqstream.schemas.results import Status

from .descriptor import FixedSizeMethod, FrameContext, Measures, Region


class PicturePair(NamedTuple):
    """One frame of the timeline that a viewer saw. Each picture is as the model's `prepare` left it."""

    status: Status
    reference: Any
    """None where the processed side added a frame, or where it was lost."""
    processed: Any
    """None where the frame is missing, or where its picture was lost."""
    next_reference: Any = None
    """The reference's picture after this one, for a method that `looks_ahead`. None after its last."""


class PictureMethod(FixedSizeMethod):
    """For a model with `needs="pictures"`. Nodes send no payload: the join fetches the pictures that it has paired.

    The two pictures of a pair have one size, with any shift undone. Their bit depth and chroma may differ. They are
    shared with other models, and must not be written to. `inspect` fills `FramePair.measures` for `score`.
    """

    every_frame: ClassVar[bool] = False
    """Whether `inspect` is also called for frames that are repeated, missing or extra, or that lack a picture."""
    looks_ahead: ClassVar[bool] = False

    def prepare(self, picture: Picture) -> Any:
        """Whatever is worked out from one picture alone, such as a pyramid. Only this is kept as history."""
        return picture

    @abstractmethod
    def inspect(self, pairs: Sequence[PicturePair], area: Region | None) -> Measures:
        """A few numbers about the last pair, the descriptor's `columns` first. Checkpoints store a window of them.

        Before it come up to `history` earlier pairs of any status, oldest first. Where a shift was undone, `area` is
        what both ends still have. The rest is padding, not damage.
        """

    def inspect_run(self, run: Sequence[Sequence[PicturePair]], area: Region | None) -> list[Measures]:
        """`inspect` for several frames in order, for a method with a costly start. The grouping must not matter."""
        return [self.inspect(pairs, area) for pairs in run]

    def extract(self, pictures: Sequence[Picture], place: FrameContext) -> bytes:
        return b""
