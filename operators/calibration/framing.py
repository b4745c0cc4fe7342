"""Where a processed picture lies on its reference's raster."""

from typing import NamedTuple

from ..models.descriptor import Region


class Framing(NamedTuple):
    """The `source` region of a processed picture shows the `target` region of the raster."""

    source: Region
    target: Region
