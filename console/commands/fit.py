"""`vqstream fit`: fits each content class's rate-quality curve and quality band."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vqstream.schemas.errors import InputError

from ..files import refuse_overwriting, write_whole
from ..progress import progress_bar
from ..rows import csv_text, headed, table_lines
from .options import Json

if TYPE_CHECKING:
    from vqstream.operators.control.content_classes import FittedClass, Trial

_COLUMNS = ("class", "a", "b", "r2", "low", "high", "low_mbps", "high_mbps", "band_from")
_POOR_FIT = 0.7
"""The r² that Popovych (2017) accepts, in section 4.3."""
_VIDEO_SUFFIXES = (".ts", ".mp4", ".mov", ".mxf", ".mkv", ".mpg", ".avi", ".webm", ".y4m")


def fit(
    inputs: Annotated[list[Path], typer.Argument(metavar="TABLE | CLIP...")],
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of quality, or the clips' model. Default: ms-ssim.")
    ] = None,
    codec: Annotated[str | None, typer.Option(metavar="mpeg2|h264", help="Encode clips with this.")] = None,
    bitrate: Annotated[
        list[str] | None, typer.Option(metavar="RATE", help="Repeat for each, such as 2M. Default: four, by raster.")
    ] = None,
    band: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="One band of quality for every class.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the classes as CSV, for control.")] = None,
    as_json: Json = False,
) -> None:
    """Fit each class of content a curve of quality against bit rate, and a band: from a table, or by encoding clips."""
    from vqstream.operators.control.content_classes import fit_class
    from vqstream.operators.control.settings import parse_band

    given = parse_band(band) if band else None
    refuse_overwriting(out, inputs)
    trials, notes = _trials(inputs, metric, codec, bitrate or [])
    fitted, failures = [], []
    for name, own in trials.items():
        try:
            fitted.append(fit_class(name, own, given))
        except InputError as error:
            failures.append(str(error))
    if not fitted:
        raise InputError(f"{inputs[0]}: {failures[0]}")
    notes += [f"left out: {failure}" for failure in failures]
    notes += [note for each in fitted for note in _warnings(each, trials[each.content.name])]
    rows = list(map(_row, fitted))
    if out:
        write_whole(out, csv_text(_COLUMNS, rows))
    if as_json:
        classes = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
        measured = [{"class": name} | trial._asdict() for name, own in trials.items() for trial in own]
        print(json.dumps({"classes": classes, "trials": measured, "notes": notes}, allow_nan=False))
    else:
        print(*table_lines(_COLUMNS, rows, "--out or --json gives"), *headed("Notes", notes), sep="\n")


def _trials(
    inputs: list[Path], metric: str | None, codec: str | None, rates: list[str]
) -> tuple[dict[str, list["Trial"]], list[str]]:
    from vqstream.operators.control.settings import parse_rate
    from vqstream.streams.sheets.trials import read_trials

    if codec:
        from vqstream.streams.transcoding.trial_encodes import encode_trials

        with progress_bar("Encoding") as progress:
            return encode_trials(inputs, codec, list(map(parse_rate, rates)), metric or "ms-ssim", progress)
    if rates or len(inputs) > 1 or inputs[0].suffix.lower() in _VIDEO_SUFFIXES:
        raise InputError("give one table, or clips with --codec mpeg2 or --codec h264")
    return read_trials(inputs[0], metric)


def _row(fitted: "FittedClass") -> tuple[object, ...]:
    content = fitted.content
    rates = (mbps if math.isfinite(mbps) else None for mbps in map(content.mbps, (content.low, content.high)))
    return content.name, content.a, content.b, fitted.r2, content.low, content.high, *rates, fitted.band_from


def _warnings(fitted: "FittedClass", trials: list["Trial"]) -> Iterator[str]:
    content, qualities = fitted.content, [trial.quality for trial in trials]
    if fitted.r2 < _POOR_FIT:
        yield f"the curve of class {content.name!r} fits poorly: r² is {fitted.r2:.2f}"
    if content.low > max(qualities) or content.high < min(qualities):
        yield f"no bit rate that was tried brings class {content.name!r} into its band"
