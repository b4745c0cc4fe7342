"""`vqstream replay`: scores recorded features again."""

from typing import Annotated

import typer

from ..progress import progress_bar
from ..service import start_logging
from .options import ConfigFile, End, Names, Settings, parse_settings


def replay(
    config: ConfigFile,
    out: Annotated[str, typer.Option(metavar="DIR", help="Write the tables here: a folder, or s3://BUCKET/PREFIX.")],
    archive: Annotated[str | None, typer.Option(metavar="DIR", help="Read this archive, and not Kafka.")] = None,
    channel: Names = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="A time, as 2026-03-01T18:00:00Z, or a timecode, as 10:00:00:00."),
    ] = None,
    end: End = None,
    settings: Settings = None,
) -> None:
    """Score recorded features again, with the same settings or others."""
    from vqstream.streams import load_config
    from vqstream.streams.replay import run
    from vqstream.streams.replay.span import Span
    from vqstream.streams.store.folder import Folder

    start_logging()
    with progress_bar("Replaying") as progress:
        report = run.replay(
            load_config(config),
            Folder(out),
            archive=None if archive is None else Folder(archive),
            channels=channel or (),
            span=Span.parse(start, end),
            changes=parse_settings(settings),
            progress=progress,
        )
    print(f"Replayed {report.records} records" + (f", {report.unusable} of them unusable." if report.unusable else "."))
    print(f"New rows in {out}:", ", ".join(f"{count} {table}" for table, count in report.rows.items()))
    for note in report.notes:
        print("Note:", note)
