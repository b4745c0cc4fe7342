"""`vqstream probe`: prints an input's format and timecode."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from .options import Json, Raw


def probe(source: Annotated[str, typer.Argument(metavar="FILE")], raw: Raw = None, as_json: Json = False) -> None:
    """Show the format and the timecode of a file or a feed, as a tap reads them."""
    from vqstream.streams.video.probe import describe

    found = describe(source, raw)
    if as_json:
        print(json.dumps(asdict(found)))
        return
    scan = f"interlaced, {found.first_field} field first" if found.interlaced else "progressive"
    print(f"Picture    {found.width}x{found.height}, {scan}")
    print(f"Rate       {found.rate} frames/s")
    print(f"Coding     {found.codec}, {found.pixel_format}, {found.bit_depth} bits")
    print(f"Timecode   {found.timecode} ({found.timecode_source})" if found.timecode else "Timecode   none")
    for at, note in enumerate(found.notes):
        print(f"{'' if at else 'Notes':<11}{note}")
