"""`vqstream worker`: runs the extract, join and sink roles on Kafka."""

from typing import Annotated

import typer

from ..service import start_logging, stop_on_signal
from .options import ConfigFile


def worker(
    config: ConfigFile,
    role: Annotated[
        list[str] | None, typer.Option(metavar="extract|join|sink", help="Repeat for several. Default: all.")
    ] = None,
    exit_when_idle: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="Exit once caught up, when nothing new has come for this long."),
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For metrics and health checks. Overrides worker.listen.")
    ] = None,
) -> None:
    """Extract features from frames on Kafka, join them, and write the results to Parquet."""
    stop = stop_on_signal()
    from vqstream import streams

    start_logging()
    loaded = streams.load_config(config)
    if listen is not None:
        settings = loaded.worker.read(dict(loaded.worker) | {"listen": listen})
        loaded = loaded.model_copy(update={"worker": settings})
    streams.run_worker(loaded, roles=role or (), exit_when_idle_s=exit_when_idle, stop=stop)
