"""What is read from an input that holds several videos, and what a playlist may reach."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

from vqstream.operators.settings import ChannelSettings
from vqstream.schemas.errors import InputError
from vqstream.schemas.section import unknown

from .raw import RATE, parse_rate


@dataclass(frozen=True)
class InputOptions:
    program: int | None = None
    program_required: bool = False
    """A channel's `program` meets inputs that are no multiplex too. One that is given for this input must be there."""
    pid: int | None = None
    rendition: str | None = None
    allow: tuple[str, ...] = ()
    film_grain: bool = True
    rate: Fraction | None = None
    """Of an image sequence."""
    all_services: bool = False
    """Whether to wait for the name and the map of every service, to list them."""

    @classmethod
    def of(
        cls,
        settings: ChannelSettings | None,
        *,
        program: int | None = None,
        rendition: str | None = None,
        allow: Sequence[str] = (),
    ) -> Self:
        """A channel's, under those that are given for one input."""
        if settings is None:
            return cls(program, program is not None, rendition=rendition, allow=tuple(allow))
        return cls(
            settings.program if program is None else program,
            program is not None,
            rendition=rendition or settings.rendition,
            allow=(*settings.allow, *allow),
            film_grain=settings.film_grain,
        )

    def with_query(self, query: Iterable[tuple[str, str]]) -> Self:
        """With the options that follow `?` in an input's name."""
        options = self
        for key, text in query:
            if key not in ("program", "pid", "rate"):
                raise unknown("option", key, ("program", "pid", "rate"))
            if not re.fullmatch(RATE if key == "rate" else r"[0-9]{1,5}|0[xX][0-9a-fA-F]{1,4}", text):
                raise InputError(f"{key}={text} cannot be read: give a number")
            if key == "rate":
                options = replace(options, rate=parse_rate(text))
                continue
            number = int(text, 16 if "x" in text.lower() else 10)
            if key == "pid":
                options = replace(options, pid=number, program=options.program if options.program_required else None)
            else:
                options = replace(options, program=number, program_required=True)
        return options
