"""`vqstream report`: writes an HTML report from the tables."""

from pathlib import Path
from typing import Annotated

import typer

from .options import End, Names, parse_time


def report(
    results: Annotated[str, typer.Option(metavar="DIR", help="The folder of the tables.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    channel: Names = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-01T18:00:00Z.")] = None,
    end: End = None,
) -> None:
    """Write one HTML file that says which link failed, when and how badly."""
    from ..pages.report import write_report
    from ..pages.words import verdict

    for found in write_report(results, out, channel or (), parse_time(start), parse_time(end)):
        print(f"{found.name}: {verdict(found).headline}")
