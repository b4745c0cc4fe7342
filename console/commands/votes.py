"""`vqstream votes`: computes each clip's MOS or DMOS from viewers' votes."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vqstream.schemas.errors import InputError

from ..files import refuse_overwriting, write_whole
from ..rows import csv_text, headed, table_lines
from .options import Json

if TYPE_CHECKING:
    from vqstream.operators.statistics.opinions import Screening
    from vqstream.streams.sheets.votes import ViewingTest

_FEW_VIEWERS = 15
"""ITU-R BT.500 asks for at least this many."""
Screen = Literal["sureal", "bt500", "off"]
_DDOF: dict[Screen, int] = {"sureal": 0, "bt500": 1}


def votes(
    table: Annotated[Path, typer.Argument(metavar="TABLE")],
    reference: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Give DMOS, against the clips so named, such as '*_hrc00*'.")
    ] = None,
    screen: Annotated[
        Screen, typer.Option(help="BT.500's screening of viewers: as sureal computes it, to the letter, or none.")
    ] = "sureal",
    scale: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Default: judged by the votes.")] = None,
    question: Annotated[
        str | None, typer.Option(metavar="NAME", help="Where viewers answered several: the one to count.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the clips as CSV, for `validate`.")] = None,
    as_json: Json = False,
) -> None:
    """Turn viewers' votes into each clip's MOS or DMOS, with its 95% interval."""
    from vqstream.operators.statistics import opinions
    from vqstream.streams.sheets.votes import read_votes

    refuse_overwriting(out, [table])
    test = read_votes(table, _parse_scale(scale) if scale else None, question)
    rules = {rule: opinions.screen(test.votes, ddof=ddof) for rule, ddof in _DDOF.items()}
    viewers = rules.get(screen) or [each._replace(rejected=False) for each in rules["sureal"]]
    kept = test.votes[:, [not viewer.rejected for viewer in viewers]]
    if reference:
        kept = opinions.differences(kept, test.references(reference), top=test.scale[1])
    columns = [*test.headings, "dmos" if reference else "mos", "ci95", "std", "votes"]
    rows = [(*clip, *opinions.opinion(row)) for clip, row in zip(test.clips, kept, strict=True)]
    notes = [*test.notes, *_warnings(test, screen, rules, kept.shape[1])]
    if out:
        write_whole(out, csv_text(columns, rows))
    if as_json:
        clips = [dict(zip(columns, row, strict=True)) for row in rows]
        named = [{"viewer": name} | each._asdict() for name, each in zip(test.viewers, viewers, strict=True)]
        print(json.dumps({"clips": clips, "viewers": named, "scale": test.scale, "notes": notes}, allow_nan=False))
    else:
        print(*table_lines(columns, rows, "--out or --json gives"), "", *_describe(test, viewers, notes), sep="\n")


def _parse_scale(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"(-?\d{1,9}(?:\.\d+)?):(-?\d{1,9}(?:\.\d+)?)", text)
    if not found or float(found[1]) >= float(found[2]):
        raise InputError(f"{text!r} is not a scale: write it as LOW:HIGH, such as 1:5")
    return float(found[1]), float(found[2])


def _warnings(test: "ViewingTest", screen: Screen, rules: dict[Screen, list["Screening"]], kept: int) -> Iterator[str]:
    if kept < _FEW_VIEWERS:
        yield f"only {kept} viewers count, and BT.500 asks for {_FEW_VIEWERS}: the intervals are too narrow"
    for rule in rules.keys() - {screen} if screen in rules else ():
        for name, chosen, other in zip(test.viewers, rules[screen], rules[rule], strict=True):
            if chosen.rejected != other.rejected:
                yield f"{name!r} is a close case: --screen {rule} would {'keep' if chosen.rejected else 'reject'} them"


def _describe(test: "ViewingTest", viewers: list["Screening"], notes: list[str]) -> Iterator[str]:
    (low, high), names = test.scale, test.viewers
    yield from headed("Viewers", [f"{len(names)}, {names[0]} to {names[-1]}, on a scale of {low:g} to {high:g}"])
    rejected = [
        f"{name}: far above the others on {viewer.above} clips, and far below on {viewer.below}"
        for name, viewer in zip(names, viewers, strict=True)
        if viewer.rejected
    ]
    yield from headed("Rejected", rejected or ["none"])
    yield from headed("Notes", notes)
