"""`vqstream transcode`: encodes video under closed-loop rate control."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vqstream.schemas.errors import InputError

from ..progress import progress_bar
from ..service import start_logging, stop_on_signal
from .options import Json, Raw, parse_settings

if TYPE_CHECKING:
    from vqstream.streams.transcoding.run import TranscodeReport


def transcode(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A file, or - for standard input.")],
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="A file, or - for MPEG-TS on standard output.")],
    codec: Annotated[str, typer.Option(metavar="mpeg2|h264")],
    band: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Hold MS-SSIM here, as in 0.97:0.98.")] = None,
    bitrate: Annotated[str | None, typer.Option(metavar="RATE", help="Of the video, as in 2.5M or 800k.")] = None,
    follow: Annotated[str | None, typer.Option(metavar="CHANNEL", help="Do as the control topic says.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The chain's configuration, to follow.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="With a band: such as max_kbit_per_s=4000.")
    ] = None,
    tries: Annotated[int, typer.Option(min=1, max=10, help="How often a window that misses may be coded.")] = 3,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="With a band: write the decisions here.")] = None,
    raw: Raw = None,
    as_json: Json = False,
) -> None:
    """Code video as MPEG-2 or H.264, at a quality, at a bit rate, or as a worker recommends."""
    from vqstream.operators.control.settings import parse_band, parse_rate
    from vqstream.streams import load_config
    from vqstream.streams.transcoding import run

    control = {**parse_settings(settings), **({} if band is None else {"band": parse_band(band)})}
    if (settings or out) and (bitrate or follow):
        raise InputError("--set and --out go with --band, not with --bitrate or --follow")
    if (follow is None) != (config is None):
        raise InputError("--follow CHANNEL and --config FILE go together")
    if as_json and output == "-":
        raise InputError("--json and the video cannot both go to standard output")
    start_logging()
    writer = None
    if out is not None:
        from vqstream.streams.store.folder import Folder
        from vqstream.streams.store.parquet import sole_writer

        writer = sole_writer(Folder(out))
    with progress_bar("Transcoding") as progress:
        report = run.transcode(
            source,
            output,
            codec=codec,
            control=control or None,
            bit_rate=None if bitrate is None else parse_rate(bitrate),
            follow=None if config is None or follow is None else (load_config(config), follow),
            tries=tries,
            raw=raw,
            stop=stop_on_signal(),
            on_decision=lambda row: writer.add([row]) if writer else None,
            progress=progress,
        )
    if writer:
        writer.flush()
    text = json.dumps(asdict(report), allow_nan=False) if as_json else "\n".join(_describe(report))
    print(text, file=sys.stderr if output in ("-", "/dev/stdout") else sys.stdout)


def _describe(report: "TranscodeReport") -> Iterator[str]:
    quality = "" if report.quality is None else f", with a mean MS-SSIM of {report.quality:.4f}"
    yield f"Coded {report.frames} frames at {report.kbit_per_s:.0f} kbit/s{quality}."
    if report.windows:
        yield "Windows: " + ", ".join(f"{count} {reason}" for reason, count in report.windows.items())
    yield from (f"Note: {note}" for note in report.notes)
