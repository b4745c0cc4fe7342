"""Checks the colour tags of a link's two ends against their pictures, and finds what a missing tag would have said."""

from collections.abc import Callable
from dataclasses import replace

from vqstream.schemas.picture import UNSPECIFIED, Picture, PictureFormat

from .colour import BT601, BT709, can_convert, convert_matrix, matrix_name, transfer_name
from .formats import gamuts_differ, transfers_differ

_SAME_LEVELS, _OTHER_LEVELS = 1.5, 6
"""Mean distances between signatures, in 8-bit levels. Between the two, the last verdict stands."""
_MATRIX_TRIES = 8
_CLEARLY, _CODING = 2, 0.1


class ColourCheck:
    def __init__(self) -> None:
        self._tries = _MATRIX_TRIES
        self._contradicted: tuple[int, int] | None = None
        """The reference's and the tap's matrix tags, where the pictures do not bear them out."""
        self._same_transfer = False

    def matrices(self, reference: PictureFormat, own: PictureFormat) -> tuple[int, int]:
        """The matrix that a tap's pictures are in, and the one that they are to be converted to."""
        if self._incomparable(reference, own):
            return own.matrix, own.matrix
        found = self._contradicted == (reference.matrix, own.matrix) and _if_untagged_differs(reference, own)
        return found or (own.matrix, reference.matrix)

    def transfer_in_doubt(self, reference: PictureFormat, own: PictureFormat) -> bool:
        return transfers_differ(reference, own) and UNSPECIFIED in (reference.transfer, own.transfer)

    def learn(
        self, reference: PictureFormat, own: PictureFormat, picture: Picture, distance: Callable[[Picture], float]
    ) -> None:
        """`picture` has been converted as `matrices` says. `distance` is from a version of it to the reference's."""
        if self.transfer_in_doubt(reference, own):
            self._same_transfer = distance(picture) < (_OTHER_LEVELS if self._same_transfer else _SAME_LEVELS)
        rival = _if_untagged_differs(reference, own) or (reference.matrix, own.matrix)
        if self._tries and picture.chroma and can_convert(*rival) and not self._incomparable(reference, own):
            luma = convert_matrix([picture.luma, *picture.chroma], picture.bit_depth, *rival)[0]
            as_tagged, otherwise = distance(picture), distance(replace(picture, luma=luma))
            if as_tagged > _CLEARLY * otherwise + _CODING:
                self._contradicted = reference.matrix, own.matrix
            decided = self._contradicted or otherwise > _CLEARLY * as_tagged + _CODING
            self._tries = 0 if decided else self._tries - 1

    def transfer(self, reference: PictureFormat, own: PictureFormat) -> int:
        """That of the tap's pictures, in the reference's terms."""
        return reference.transfer if self._same_transfer and self.transfer_in_doubt(reference, own) else own.transfer

    def notes(self, reference: PictureFormat, own: PictureFormat, node: str) -> tuple[str, ...]:
        """`node` is the reference's."""
        notes = []
        if self._contradicted == (reference.matrix, own.matrix):
            if conversion := _if_untagged_differs(reference, own):
                who, matrix = ("it", conversion[0]) if own.matrix == UNSPECIFIED else (node, conversion[1])
                notes.append(f"{who} has no tag for its matrix, but measures as {matrix_name(matrix)}")
            else:
                notes.append(
                    f"it is in the {matrix_name(own.matrix)} matrix and {node} in {matrix_name(reference.matrix)}, yet "
                    "their samples agree as they are: one is shown in the wrong colours, which counts as damage"
                )
        if self.transfer(reference, own) != own.transfer:
            name = transfer_name(own.transfer if reference.transfer == UNSPECIFIED else reference.transfer)
            notes.append(
                f"only one of it and {node} is tagged {name}, but their levels agree: both are taken as {name}"
            )
        return tuple(notes)

    def _incomparable(self, reference: PictureFormat, own: PictureFormat) -> bool:
        hdr_and_sdr = transfers_differ(reference, own) and self.transfer(reference, own) == own.transfer
        return hdr_and_sdr or gamuts_differ(reference, own)


def _if_untagged_differs(reference: PictureFormat, own: PictureFormat) -> tuple[int, int] | None:
    """Where one end has no tag: the conversion that is needed if it has the other of the two usual matrices."""
    for tagged, other in ((BT601, BT709), (BT709, BT601)):
        if (own.matrix, reference.matrix) == (tagged, UNSPECIFIED):
            return tagged, other
        if (own.matrix, reference.matrix) == (UNSPECIFIED, tagged):
            return other, tagged
    return None
