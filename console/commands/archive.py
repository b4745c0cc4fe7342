"""`vqstream archive`: copies the Kafka topics into Avro files."""

from typing import Annotated

import typer

from ..progress import progress_bar
from ..service import start_logging
from .options import ConfigFile


def archive(
    config: ConfigFile,
    out: Annotated[str, typer.Option(metavar="DIR", help="The archive: a folder, or s3://BUCKET/PREFIX.")],
) -> None:
    """Copy the topics into Avro files, going on from where the last run stopped."""
    from vqstream.streams import load_config
    from vqstream.streams.archive import archiver
    from vqstream.streams.store.folder import Folder

    start_logging()
    with progress_bar("Archiving") as progress:
        report = archiver.archive(load_config(config).kafka, Folder(out), progress)
    for topic, copied in report.items():
        undecodable = f", {copied.undecodable} of them undecodable" if copied.undecodable else ""
        removed = f"; retention had removed {copied.removed}" if copied.removed else ""
        print(f"{topic}: copied {copied.records} records{undecodable}{removed}")
