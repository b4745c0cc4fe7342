"""`vqstream serve`: serves the live page of every channel."""

import os
from typing import Annotated

import typer

from ..service import start_logging, stop_on_signal
from .options import ConfigFile


def serve(
    config: ConfigFile,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Any address but loopback needs VQSTREAM_SERVE_TOKEN.")
    ] = "127.0.0.1:8470",
) -> None:
    """Serve a live page of every channel, the worst first."""
    stop = stop_on_signal()
    from vqstream.streams import load_config
    from vqstream.streams.live.monitor import LiveMonitor

    from ..pages.access import TOKEN_VARIABLE, Access
    from ..pages.server import serving

    start_logging()
    access = Access(listen, os.environ.get(TOKEN_VARIABLE))
    monitor = LiveMonitor(load_config(config))
    with serving(access, monitor.snapshot):
        monitor.run(stop)
