"""`vqstream validate`: measures how well each metric predicts viewers' MOS."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vqstream.schemas.errors import InputError

from ..files import refuse_overwriting
from ..rows import headed
from .options import Json, Names

if TYPE_CHECKING:
    from vqstream.operators.statistics.agreement import Agreement, Difference

MappingKind = Literal["cubic", "logistic"]


def validate(
    scores: Annotated[Path, typer.Argument(metavar="SCORES", help="A table with a column for each metric.")],
    mos: Annotated[Path | None, typer.Argument(metavar="[MOS]", help="A table of MOS, if SCORES has none.")] = None,
    metric: Names = None,
    mapping: Annotated[MappingKind, typer.Option(help="The monotonic curve from a score to MOS.")] = "cubic",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the scatter plots as HTML.")] = None,
    as_json: Json = False,
) -> None:
    """Set metrics' scores against viewers' MOS, and say which predicts it best."""
    from vqstream.operators.statistics.agreement import agreement, differences
    from vqstream.streams.sheets.scores import read_study

    from ..pages.validation import write_plots

    if plot and plot.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(
            f"--plot writes a page, so name it {plot.stem}.html. Each plot there can be saved as a picture"
        )
    refuse_overwriting(plot, filter(None, (scores, mos)))
    study = read_study(scores, mos, metric or ())
    found, failures = {}, []
    for name, values in study.scores.items():
        try:
            found[name] = agreement(values, study.panel, mapping)
        except InputError as error:
            failures.append(f"{name!r} cannot be validated: {error}")
    if not found or (metric and failures):
        raise InputError(f"{scores}: {failures[0]}")
    tests, notes = differences(study.scores, found, study.panel.mos), study.notes + failures
    if plot:
        write_plots(plot, study, found, tests, notes)
    if as_json:
        metrics = {name: asdict(each) | {"mapping": each.mapping.model_dump()} for name, each in found.items()}
        print(
            json.dumps({"metrics": metrics, "differences": list(map(asdict, tests)), "notes": notes}, allow_nan=False)
        )
    else:
        print(*_describe(found, tests, notes), sep="\n")


def _describe(found: dict[str, "Agreement"], tests: list["Difference"], notes: list[str]) -> Iterator[str]:
    from ..pages.validation import figures, setting, verdict

    for name, each in found.items():
        lines = [f"{label:<17}{value:>8}  {interval}".rstrip() for label, value, interval in figures(each)]
        yield from headed(name, [f"{each.clips} clips, with 95% intervals"])
        yield from headed("", [*lines, setting(name, each.mapping)])
        yield ""
    yield from headed("Compared", map(verdict, tests))
    yield from headed("Notes", notes)
