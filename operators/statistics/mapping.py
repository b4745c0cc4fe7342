"""A monotonic mapping from a model's score to MOS."""

import math
import tomllib
from typing import Any, Literal, Self

from pydantic import model_validator

from vqstream.schemas.errors import InputError
from vqstream.schemas.section import Section

Kind = Literal["cubic", "logistic"]

_ROUNDING = 1e-4
"""A fitted cubic may be level at one point. This much of a slope the other way comes of its printed digits."""


class MosMapping(Section):
    """A monotonic curve in t, which runs from 0 to 1 over `scores`. A score beyond them takes the nearer end's MOS."""

    kind: Kind
    scores: tuple[float, float]
    coefficients: tuple[float, float, float, float]
    """Of a + b·t + c·t² + d·t³, or of a + (b - a) / (1 + exp(-c·(t - d)))."""

    def __call__(self, score: float) -> float:
        (lowest, highest), (a, b, c, d) = self.scores, self.coefficients
        t = min(max((score - lowest) / (highest - lowest), 0), 1)
        if self.kind == "cubic":
            return a + t * (b + t * (c + t * d))
        return a + (b - a) * (1 + math.tanh(c * (t - d) / 2)) / 2  # the same curve, in a form that cannot overflow

    def as_toml(self) -> str:
        return f'{{ kind = "{self.kind}", scores = {list(self.scores)}, coefficients = {list(self.coefficients)} }}'

    @model_validator(mode="before")
    @classmethod
    def _read_text(cls, table: Any) -> Any:
        """`--set` gives the inline table as text."""
        try:
            return tomllib.loads(f"mos = {table}")["mos"] if isinstance(table, str) else table
        except tomllib.TOMLDecodeError:
            raise InputError("write the mapping as `vqstream validate` prints it, braces and all") from None

    @model_validator(mode="after")
    def _refuse_a_curve_that_turns(self) -> Self:
        if self.scores[0] >= self.scores[1]:
            raise InputError("scores must be the lowest and then the highest")
        if self.kind == "cubic":
            _, b, c, d = self.coefficients
            steepest = min(max(-c / (3 * d), 0), 1) if d else 0
            slopes = [b + t * (2 * c + 3 * d * t) for t in (0, steepest, 1)]
            if min(-min(slopes), max(slopes)) > _ROUNDING * max(map(abs, slopes)):
                raise InputError("this cubic both rises and falls, so a better score could get a worse MOS")
        return self
