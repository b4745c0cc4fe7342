"""`vqstream compare`: scores a processed file against its reference, and prints the summary."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from ..progress import progress_bar
from ..rows import headed
from .options import Json, Raw, Settings, Start, parse_settings, parse_time

if TYPE_CHECKING:
    from vqstream.streams.comparison.summary import ClipScore, Summary

THRESHOLD_MISSED = 1

_MAX_EVENTS = 20
_SHADES = ".:+*#"


def compare(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE")],
    processed: Annotated[str, typer.Argument(metavar="PROCESSED")],
    model: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Repeat for several. Default: j240.")] = None,
    settings: Settings = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Write the Parquet tables here.")] = None,
    channel: Annotated[str, typer.Option(metavar="NAME", help="The channel's name in those tables.")] = "compare",
    start: Start = None,
    raw: Raw = None,
    fail_on: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Exit with 1 on this fault, such as freeze, or on any. Repeat for several."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Score a processed file against its reference, with no broker. Exits with 1 on a missed threshold or --fail-on."""
    from vqstream import streams
    from vqstream.streams.comparison.gate import Gate

    gate = Gate(fail_on or ())
    with progress_bar("Comparing") as progress:
        summary = streams.compare(
            reference,
            processed,
            models=model or (),
            settings=parse_settings(settings),
            out=out,
            channel=channel,
            start=parse_time(start),
            raw=raw,
            progress=progress,
        )
    summary = gate.judge(summary)
    print(json.dumps(asdict(summary), allow_nan=False) if as_json else "\n".join(_describe(summary)))
    if summary.missed:
        raise typer.Exit(THRESHOLD_MISSED)


def _describe(summary: "Summary") -> Iterator[str]:
    yield from headed("Warning", filter(None, [summary.warning]))
    for model, score in summary.scores.items():
        yield from headed(model, list(_describe_score(score)))
    counts = ", ".join(f"{count} {status}" for status, count in summary.frames.items() if count or status == "matched")
    yield from headed("Frames", [counts])
    by, offset = summary.alignment.by, summary.alignment.offset_frames
    at = "" if offset is None else f", at an offset of {offset} frames"
    yield from headed("Alignment", [f"by {by}{at}" if by else "no lock"])
    events = [f"{event.timecode}  {event.kind}, {event.frames} frames: {event.details}" for event in summary.events]
    if len(events) > _MAX_EVENTS:
        events[_MAX_EVENTS:] = [f"and {len(events) - _MAX_EVENTS} more: --json lists them all"]
    yield from headed("Events", events)
    yield from headed("Notes", summary.notes)
    yield from headed("Missed", summary.missed)


def _describe_score(score: "ClipScore") -> Iterator[str]:
    if score.value is None:
        yield "no score"
        return
    yield f"{score.value:.4g} {score.unit}".rstrip() + (
        "" if score.kbit_per_s is None else f", from {score.kbit_per_s:.0f} kbit/s of features"
    )
    yield ", ".join(f"{name} {value:.4g}" for name, value in score.parts.items())
    if score.damage_map and (worst := max(map(max, score.damage_map))):
        yield f"where the damage lies, from {_SHADES[0]} (none) to {_SHADES[-1]} ({worst:.4g}):"
        for row in score.damage_map:
            yield "".join(3 * _SHADES[round(cell / worst * (len(_SHADES) - 1))] for cell in row)
