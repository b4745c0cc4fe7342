"""The picture size: the parameters that most models start from."""

from typing import Self

from pydantic import Field

from vqstream.schemas.errors import InputError
from vqstream.schemas.picture import MAX_HEIGHT, MAX_WIDTH, Raster
from vqstream.schemas.section import Section

from .descriptor import Region


class Size(Section):
    """The frame rate is not a parameter, because a link may change it."""

    width: int = Field(ge=1, le=MAX_WIDTH)
    height: int = Field(ge=1, le=MAX_HEIGHT)

    @classmethod
    def of(cls, raster: Raster, **others: object) -> Self:
        return cls.read({"width": raster.width, "height": raster.height} | others)

    @property
    def region(self) -> Region:
        return Region(0, self.height, 0, self.width)

    def require(self, model: str, side: int) -> None:
        if min(self.width, self.height) < side:
            raise InputError(
                f"{model} needs pictures of at least {side}x{side}, and these are {self.width}x{self.height}"
            )
