"""`vqstream demo`: measures a three-node chain through Kafka, and prints each link's result."""

import signal
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

_OUT = Path("demo-results")


def demo(
    source: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use its first 30 s. Default: a drawn programme.")
    ] = None,
    broker: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Default: an in-process cluster.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the tables and the report here.")] = _OUT,
) -> None:
    """Measure a three-node chain through Kafka, and check the result."""
    from vqstream.streams.demo.run import CHANNEL, run_demo

    from ..pages.report import write_report
    from ..pages.words import verdict

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the worker is stopped too
    start = datetime.now(UTC)  # the folder may hold earlier runs
    outcomes = run_demo(source, broker, out, lambda line: print(line, flush=True))
    print(f"\n{'Link':<24}{'Matched':>8}{'Estimated PSNR':>16}{'True PSNR':>12}   Worst second")
    for link in outcomes:
        print(
            f"{f'{link.from_node} -> {link.to_node}':<24}{link.matched:>8}{_decibels(link.estimated_psnr):>16}"
            f"{_decibels(link.true_psnr):>12}   {link.worst_timecode or ''} {_decibels(link.worst_psnr)}"
        )
    print(f"\nEvery frame has its row. The Parquet tables are in {out.absolute()}")
    (channel,) = write_report(out, out / "report.html", [CHANNEL], start)
    print(f"{verdict(channel).headline}. Open the report: {(out / 'report.html').absolute()}")


def _decibels(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f} dB"
