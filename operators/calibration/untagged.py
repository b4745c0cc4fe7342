"""Finds by measurement what a missing tag would have said, where the other end of a link has one."""

from collections.abc import Callable
from dataclasses import replace

from vqstream.schemas.picture import UNSPECIFIED, Picture, PictureFormat

from .colour import BT601, BT709, convert_matrix, matrix_name, transfer_name
from .formats import transfers_differ

_SAME_LEVELS, _OTHER_LEVELS = 1.5, 6
"""Mean distances between signatures, in 8-bit levels. Between the two, the last verdict stands."""
_MATRIX_TRIES = 8
_CLEARLY, _CODING = 2, 0.1


class UntaggedColour:
    def __init__(self) -> None:
        self._conversion: tuple[int, int] | None = None
        self._tries = _MATRIX_TRIES
        self._same_transfer = False

    def matrices(self, reference: PictureFormat, own: PictureFormat) -> tuple[int, int]:
        """The matrix that a tap's pictures are in, and the one that they are to be converted to."""
        return (
            self._conversion if self._conversion and _one_untagged(reference, own) else (own.matrix, reference.matrix)
        )

    def transfer_in_doubt(self, reference: PictureFormat, own: PictureFormat) -> bool:
        return transfers_differ(reference, own) and UNSPECIFIED in (reference.transfer, own.transfer)

    def learn(
        self, reference: PictureFormat, own: PictureFormat, picture: Picture, distance: Callable[[Picture], float]
    ) -> None:
        """`distance` is from a version of `picture` to the reference's."""
        if self.transfer_in_doubt(reference, own):
            self._same_transfer = distance(picture) < (_OTHER_LEVELS if self._same_transfer else _SAME_LEVELS)
        elif self._tries and picture.chroma and (conversion := _one_untagged(reference, own)):
            luma = convert_matrix([picture.luma, *picture.chroma], picture.bit_depth, *conversion)[0]
            plain, converted = distance(picture), distance(replace(picture, luma=luma))
            if plain > _CLEARLY * converted + _CODING:
                self._conversion = conversion
            decided = self._conversion or converted > _CLEARLY * plain + _CODING
            self._tries = 0 if decided else self._tries - 1

    def describe(
        self, reference: PictureFormat, own: PictureFormat, node: str
    ) -> tuple[PictureFormat, tuple[str, ...]]:
        """`own` has the matrix that the pictures were converted to. `node` is the reference's."""
        notes = []
        if self._conversion and own.matrix == self._conversion[1]:
            untagged = reference.matrix == UNSPECIFIED
            name = matrix_name(self._conversion[untagged])
            notes.append(f"{node if untagged else 'it'} has no tag for its matrix, but measures as {name}")
        if self._same_transfer and self.transfer_in_doubt(reference, own):
            name = transfer_name(own.transfer if reference.transfer == UNSPECIFIED else reference.transfer)
            notes.append(
                f"of it and {node}, only one is tagged {name}, but their levels agree: both are taken as {name}"
            )
            own = own._replace(transfer=reference.transfer)
        return own, tuple(notes)


def _one_untagged(reference: PictureFormat, own: PictureFormat) -> tuple[int, int] | None:
    """The conversion that is needed if the untagged end has the other of the two usual matrices."""
    for tagged, other in ((BT601, BT709), (BT709, BT601)):
        if (own.matrix, reference.matrix) == (tagged, UNSPECIFIED):
            return tagged, other
        if (own.matrix, reference.matrix) == (UNSPECIFIED, tagged):
            return other, tagged
    return None
