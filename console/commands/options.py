"""Options that several commands take."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from vqstream.schemas.errors import InputError

ConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="The chain's configuration.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A channel setting, such as j240.block=8x8.")
]
Start = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The time of the first frame, such as 2026-03-01T18:00:00Z. Default: now."),
]


def parse_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a time: write it as 2026-03-01T18:00:00Z") from None


def parse_settings(items: list[str] | None) -> dict[str, str | list[str]]:
    """Values stay text, for the settings' own types to read. Those of `nodes` and `models` are lists, with commas."""
    settings: dict[str, str | list[str]] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise InputError(f"--set {item}: write KEY=VALUE")
        settings[key] = [name.strip() for name in value.split(",")] if key in ("nodes", "models") else value
    return settings
