"""What a source hands to a tap."""

from typing import NamedTuple

from vqstream.schemas.picture import Picture, Raster


class Arrival(NamedTuple):
    picture: Picture
    raster: Raster
    timecode_source: str | None
    """None where the frames are counted from zero."""
    notes: tuple[str, ...]
    """What was converted, assumed or found wrong in this picture."""
    dropped: int = 0
    """Pictures just before this one that reached the tap, but that it had no time for."""
