"""Options that several commands share, and their parsers."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from vqstream.schemas.errors import InputError

Allow = Annotated[
    list[str] | None,
    typer.Option(metavar="PLACE", help="A folder or an origin that a playlist may reach. Repeat for several."),
]
Names = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Repeat for several. Default: all.")]
ConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="The chain's configuration.")]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Stop just before this.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Program = Annotated[int | None, typer.Option(metavar="ID", min=1, max=0xFFFF, help="The service of a multiplex.")]
Raw = Annotated[
    str | None,
    typer.Option(metavar="FORMAT", help="The format of video that has no header, such as 1920x1080p25:yuv420p."),
]
Rendition = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of a master playlist: 1280x720, 720p, a bandwidth or a URI.")
]
Results = Annotated[str, typer.Option(metavar="DIR", help="The tables: a folder, or s3://BUCKET/PREFIX.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A channel setting, such as j240.block=8x8.")
]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="The time of the first frame, such as 2026-03-01T18:00:00Z. Default: a playlist's date, or now.",
    ),
]


def parse_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a time: write it as 2026-03-01T18:00:00Z") from None


def parse_settings(items: list[str] | None) -> dict[str, str | list[str]]:
    """Values stay text, for the settings' own types to read. A list is written with commas."""
    settings: dict[str, str | list[str]] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise InputError(f"--set {item}: write KEY=VALUE")
        settings[key] = [name.strip() for name in value.split(",")] if key in ("nodes", "models", "allow") else value
    return settings
