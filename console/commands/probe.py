"""`vqstream probe`: prints an input's format and timecode."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from ..rows import headed
from .options import Allow, Json, Program, Raw, Rendition


def probe(
    source: Annotated[str, typer.Argument(metavar="FILE")],
    raw: Raw = None,
    program: Program = None,
    rendition: Rendition = None,
    allow: Allow = None,
    as_json: Json = False,
) -> None:
    """Show the format and the timecode of a file or a feed, as a tap reads them."""
    from vqstream.streams.video.input.options import InputOptions
    from vqstream.streams.video.probe import describe

    found = describe(source, raw, InputOptions.of(None, program=program, rendition=rendition, allow=allow or ()))
    if as_json:
        print(json.dumps(asdict(found)))
        return
    scan = f"interlaced, {found.first_field} field first" if found.interlaced else "progressive"
    print(f"Picture    {found.width}x{found.height}, {scan}")
    print(f"Rate       {found.rate} frames/s")
    print(f"Coding     {found.codec}, {found.pixel_format}, {found.bit_depth} bits")
    print(f"Timecode   {found.timecode} ({found.timecode_source})" if found.timecode else "Timecode   none")
    listed: dict[str, Sequence[object]] = {
        "Services": found.services,
        "Renditions": found.renditions,
        "Notes": found.notes,
    }
    for heading, items in listed.items():
        for line in headed(heading, list(map(str, items))):
            print(line)
