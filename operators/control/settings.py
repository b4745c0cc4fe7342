"""The controller's settings: a `[channels.NAME.control]` table, or the `--set` options of `transcode`."""

import math
import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from vqstream.schemas.errors import InputError
from vqstream.schemas.section import Section

from .content_classes import PUBLISHED, ContentClass
from .metrics import CONTROL_METRICS

Band = tuple[float, float]

_NUMBER = r"\s*(\d+(?:[.,]\d*)?|[.,]\d+)\s*"
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6}
_RATES = 1e3, 1e9


def parse_band(text: str) -> Band:
    if not (match := re.fullmatch(f"{_NUMBER}:{_NUMBER}", text, re.ASCII)):
        raise InputError(f"{text!r} is not a band: write it as LOW:HIGH, such as 0.97:0.98")
    return _checked((_number(match[1]), _number(match[2])))


def parse_rate(text: str) -> float:
    """In bit/s."""
    match = re.fullmatch(rf"{_NUMBER}([km]?)(?:b(?:ps|(?:it)?/s)?)?\s*", text, re.ASCII | re.IGNORECASE)
    if not match or re.search(r",\d{3}(?!\d)", text):  # the comma of 2,500k may mark thousands or decimals
        raise InputError(f"{text!r} is not a bit rate: write it as 2.5M, 800k or 800000")
    rate = _number(match[1]) * _PREFIXES[match[2].lower()]
    if not _RATES[0] <= rate <= _RATES[1]:
        raise InputError(f"a bit rate of {rate:g} bit/s is outside the limits of 1k to 1000M")
    return rate


class ControlledLink(NamedTuple):
    from_node: str
    to_node: str
    model: str


class LawSettings(Section):
    """All that a loop needs when it is closed in one process."""

    law: Literal["learnt", "published"] = "learnt"
    band: Band | None = None
    """With None, the published law uses the band of the nearest class."""
    window_frames: int = Field(default=40, ge=5, le=300)
    min_kbit_per_s: float = Field(default=10, ge=1)
    max_kbit_per_s: float = Field(default=100_000, ge=1)
    max_step: float = Field(default=4, gt=1, le=100)
    """The most by which one decision multiplies or divides the bit rate, or the quantiser."""
    classes: tuple[ContentClass, ...] = Field(default=PUBLISHED, min_length=1)
    # Popovych (2017), table 3.1, for P pictures: one multiplier has to serve every type.
    alpha: float = Field(default=0.707143, gt=0)
    beta: float = Field(default=0.594286, ge=0, lt=1)

    def check_scale(self, model: str) -> None:
        """Raises InputError where the band cannot be one of this model's scores."""
        top = CONTROL_METRICS[model].top
        if self.band and self.band[1] > top:
            raise InputError(f"the band reaches {self.band[1]:g}, but {model} never passes {top:g}")
        if self.band and top > 1 >= self.band[1]:
            raise InputError(f"{model} is in dB, so give a band such as 36:38")
        if self.law == "published" and self.classes == PUBLISHED and top > 1:
            raise InputError(f"the published classes are for MS-SSIM: give classes of your own for {model}")

    @field_validator("band", mode="before")
    @classmethod
    def _read_band(cls, band: Any) -> Any:
        return parse_band(band) if isinstance(band, str) else band

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.band:
            _checked(self.band)
        elif self.law == "learnt":
            raise InputError("the learnt law needs a band, such as [0.97, 0.98]")
        if self.min_kbit_per_s > self.max_kbit_per_s:
            raise InputError("min_kbit_per_s is above max_kbit_per_s")
        return self


class ControlSettings(LawSettings):
    node: str | None = None
    """The node whose tap reads the encoder's stream. None is the chain's second."""
    model: str | None = None
    """None is the first of the channel's models that a controller can work from."""
    delay_s: float = Field(default=1, ge=0, le=600)
    """From a recommendation to the first picture at that tap which was coded by it."""
    stale_s: float = Field(default=10, gt=0, le=3600)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _checked(band: Band) -> Band:
    if not 0 <= band[0] < band[1] < math.inf:
        raise InputError(f"the band {band[0]:g}:{band[1]:g} is empty or negative: give its lower end first")
    return band
