"""Compares the picture formats of a link's two ends: what they share, and what keeps them from being scored."""

from vqstream.schemas.features import FeatureBatch
from vqstream.schemas.picture import UNSPECIFIED, PictureFormat

from ..models.descriptor import Region
from .colour import gamut_name, matrix_name, transfer_name
from .geometry import MIN_SIDE
from .orientation import Orientation

_SAME_ASPECT = 0.005
"""Rounding a side to an even number of pixels changes the ratio by less."""
_MACROBLOCK = 16


def aspects_differ(one: PictureFormat, other: PictureFormat) -> bool:
    return bool(one.aspect and other.aspect and abs(one.aspect / other.aspect - 1) > _SAME_ASPECT)


def framing_in_doubt(one: PictureFormat, other: PictureFormat) -> bool:
    """Whether one may be the other with bars, with padding or cut, and not only scaled."""
    if min(*one[:2], *other[:2]) < MIN_SIDE:
        return False
    difference = max(abs(one.width - other.width), abs(one.height - other.height))
    return bool(difference and one.aspect and other.aspect and (aspects_differ(one, other) or difference < _MACROBLOCK))


def transfers_differ(one: PictureFormat, other: PictureFormat) -> bool:
    return transfer_name(one.transfer) != transfer_name(other.transfer)


def gamuts_differ(one: PictureFormat, other: PictureFormat) -> bool:
    tagged = UNSPECIFIED not in (one.primaries, other.primaries)
    return tagged and gamut_name(one.primaries) != gamut_name(other.primaries)


def matrices_differ(one: PictureFormat, other: PictureFormat) -> bool:
    return one.matrix != other.matrix and UNSPECIFIED not in (one.matrix, other.matrix)


def area_of(batch: FeatureBatch) -> Region | None:
    """The part of the raster that a node's pictures fill. None for all of it."""
    return Region(*batch.format.area) if batch.format and batch.format.area else None


def turn_in_words(turn: Orientation) -> str:
    return f"{turn}, as when a rotation tag is lost" if "rotated" in str(turn) else str(turn)


def obstacle(reference: FeatureBatch, processed: FeatureBatch) -> str | None:
    """Why no score of these two nodes' pictures can be right."""
    start, end, one, other = reference.node, processed.node, reference.format, processed.format
    if one is None or other is None or one == other:
        return None
    if one.orientation != other.orientation:
        turn = Orientation(one.orientation).to(Orientation(other.orientation))
        return f"there is no score: the picture at {end} is that at {start} {turn_in_words(turn)}"
    if transfers_differ(one, other):
        return (
            f"{start} is {_transfer(one)} and {end} is {_transfer(other)}: there is no score, since no single "
            "conversion between them is the right one. Compare with a reference that has the same transfer function"
        )
    if gamuts_differ(one, other):
        gamuts = gamut_name(one.primaries), gamut_name(other.primaries)
        return (
            f"{start} has {gamuts[0]} primaries and {end} has {gamuts[1]}: there is no score, since no single "
            "conversion between them is the right one. Compare with a reference that has the same primaries"
        )
    if matrices_differ(one, other):
        return (
            f"{start} has the {matrix_name(one.matrix)} matrix and {end} has {matrix_name(other.matrix)}: there is no "
            "score while neither is converted. Set the channel's matrix"
        )
    if one.area and other.area and min(Region(*one.area).intersection(Region(*other.area)).size) <= 0:
        return f"there is no score: {start} and {end} show different parts of the picture"
    if framing_in_doubt(one, other):
        return (
            f"{start} shows {_shape(one)} and {end} shows {_shape(other)}: there is no score until the tap of {end} "
            f"finds their common area, from the features of {start}. To stretch one to the other, set calibrate to off"
        )
    return None


def _transfer(form: PictureFormat) -> str:
    return "SDR (untagged)" if form.transfer == UNSPECIFIED else transfer_name(form.transfer)


def _shape(form: PictureFormat) -> str:
    return f"{form.width}x{form.height} at {form.aspect:.2f}:1"
