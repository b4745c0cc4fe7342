"""The parameters that most models start from."""

from pydantic import Field

from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH
from vqstream.schemas.section import Section


class Size(Section):
    """The frame rate is not among them, because a link may change it."""

    width: int = Field(ge=1, le=MAX_WIDTH)
    height: int = Field(ge=1, le=MAX_HEIGHT)
