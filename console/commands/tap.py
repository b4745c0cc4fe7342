"""`vqstream tap`: publishes one node's features or pictures to Kafka."""

import logging
from typing import Annotated

import typer

from ..service import start_logging, stop_on_signal
from .options import Allow, ConfigFile, Program, Raw, Rendition, Start, parse_time

log = logging.getLogger(__name__)


def tap(
    source: Annotated[
        str,
        typer.Argument(
            metavar="INPUT", help="A file, a pipe, - for standard input, udp://HOST:PORT, rtp://... or an HLS playlist."
        ),
    ],
    config: ConfigFile,
    channel: Annotated[str, typer.Option(metavar="NAME")],
    node: Annotated[str, typer.Option(metavar="NAME")],
    start: Start = None,
    raw: Raw = None,
    program: Program = None,
    rendition: Rendition = None,
    allow: Allow = None,
    frames: Annotated[
        bool, typer.Option("--frames", help="Publish the pictures instead, as full-reference models need.")
    ] = False,
) -> None:
    """Publish one node's features to Kafka."""
    from vqstream import streams

    start_logging()
    report = streams.tap(
        source,
        streams.load_config(config),
        channel=channel,
        node=node,
        start=parse_time(start),
        raw=raw,
        program=program,
        rendition=rendition,
        allow=allow or (),
        frames=frames,
        stop=stop_on_signal(),
    )
    log.info(
        "%s/%s: published %d frames in %d bytes, dropped %d", channel, node, report.frames, report.bytes, report.dropped
    )
