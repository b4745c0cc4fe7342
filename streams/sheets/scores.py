"""Reads metrics' scores and viewers' MOS, from one table or from two, for `validate`."""

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vqstream.operators.statistics.agreement import Panel
from vqstream.operators.statistics.fitting import Values
from vqstream.operators.statistics.opinions import Z_95
from vqstream.schemas.errors import InputError

from .headings import CLASS, CLIP, CONTENT, COUNT, DEVIATION, INTERVAL, LABELS, MOS, OPINIONS, RATE
from .layout import read_sheet
from .numbers import read_number
from .sheet import Sheet, SheetRow, key
from .text import folded

MAX_METRICS = 50

_VIDEO_FILE = re.compile(r".*[/\\]|\.(?:yuv|y4m|avi|mp4|mov|mkv|mxf|mpg|m2v|m2ts|ts|webm|264|h264|hevc)$")


@dataclass(frozen=True)
class Study:
    clips: list[str]
    scores: dict[str, Values]
    against: str
    """The heading of the MOS."""
    panel: Panel
    notes: list[str]


def read_study(
    scores: str | os.PathLike[str], opinions: str | os.PathLike[str] | None = None, metrics: Sequence[str] = ()
) -> Study:
    """By default every column of numbers is a metric, unless its heading says that it is something else."""
    expected = (*LABELS, *OPINIONS, *metrics, "model", "value")
    scored = voted = _column_for_each_model(read_sheet(scores, expected))
    if opinions is not None:
        voted = read_sheet(opinions, expected)
        if voted.find(*MOS) is None and scored.find(*MOS) is not None:
            scored, voted = _column_for_each_model(voted), scored
        scored, voted = _joined(scored, voted)
    mos = voted.need(*MOS, cure="`vqstream votes --out` writes a table that has it, to be given after the scores")
    names = metrics or [scored.headings[column] for column in scored.numeric_except(*LABELS, *OPINIONS)]
    columns = [scored.need(name) for name in names]
    if not columns:
        raise scored.error("no column holds a metric's scores")
    if not metrics and len(columns) > MAX_METRICS:
        raise scored.error(f"there are more than {MAX_METRICS} metrics: choose some with --metric")
    values = {scored.headings[column]: _values(scored, column) for column in columns}
    panel = Panel(_values(voted, mos), _intervals(voted), _ladders(scored, voted))
    for sheet, column in (*((scored, each) for each in columns), (voted, mos)):
        if blank := [row for row, value in zip(sheet.rows, sheet.numbers(column), strict=True) if value is None]:
            sheet.note(f"a clip with no value here is left out ({len(blank)} in all)", blank[0], column)
    return Study(_captions(voted), values, voted.headings[mos], panel, list(dict.fromkeys(scored.notes + voted.notes)))


def _values(sheet: Sheet, column: int) -> Values:
    return np.array(sheet.numbers(column), float)


def _column_for_each_model(sheet: Sheet) -> Sheet:
    """Pivots a table that has a row for each model, as the stored `scores` table does."""
    model, value = sheet.find("model"), sheet.find("value")
    if model is None or value is None:
        return sheet
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(key(name), name) for name in sheet.names(model)]
    models = list(dict.fromkeys(names))
    if len(models) > MAX_METRICS:
        raise sheet.error(f"there are more than {MAX_METRICS} models", column=model)
    kept = sheet.find_all(*CLIP, *CONTENT, *RATE, *OPINIONS) or [0]
    labels = [each for each in kept if not sheet.is_called(each, OPINIONS)]
    rows: dict[tuple[str, ...], SheetRow] = {}
    for row, name, score in zip(sheet.rows, names, sheet.numbers(value), strict=True):
        blank = SheetRow(row.number, [row.cells[each] for each in kept] + [""] * len(models))
        cells, at = rows.setdefault(tuple(row.cells[each] for each in labels), blank).cells, models.index(name)
        if cells[len(kept) + at]:
            raise sheet.error(f"this clip has a score of {name!r} already: give one for each, such as its mean", row)
        cells[len(kept) + at] = "" if score is None else f"{score:.17e}"
    header = SheetRow(sheet.header.number, [sheet.headings[each] for each in kept] + models)
    return replace(sheet, header=header, rows=list(rows.values()))


def _joined(*sheets: Sheet) -> list[Sheet]:
    """An inner join of two tables on the clip, by its full name or its stem, whichever matches more rows."""
    keys = list(zip(sheets, _key_columns(*sheets), strict=True))
    attempts, errors = [], []
    for by_stem in (False, True):
        try:
            attempts.append([_by_clip(sheet, columns, by_stem) for sheet, columns in keys])
        except InputError as error:
            errors.append(error)
    if not attempts:
        raise errors[0]
    left, right = max(attempts, key=lambda pair: len(pair[0].keys() & pair[1].keys()))
    shared = dict.fromkeys(clip for clip in left if clip in right)
    if not shared:
        examples = (f"{sheet.file} has {sheet.rows[0].cells[columns[0]]!r}" for sheet, columns in keys)
        raise InputError(f"the tables name no clip alike: {', and '.join(examples)}")
    joined = []
    for sheet, rows in zip(sheets, (left, right), strict=True):
        if unmatched := [row for clip, row in rows.items() if clip not in shared]:
            sheet.note(f"a clip that the other table lacks is left out ({len(unmatched)} in all)", unmatched[0])
        joined.append(replace(sheet, rows=[rows[clip] for clip in shared]))
    return joined


def _key_columns(scored: Sheet, voted: Sheet) -> tuple[list[int], list[int]]:
    """The clip's name if both tables have one and it is enough. Otherwise the labels that they share as well."""
    left, right = scored.find(*CLIP), voted.find(*CLIP)
    pairs = []
    if left is not None and right is not None:
        if _all_differ(scored.texts(left)) and _all_differ(voted.texts(right)):
            return [left], [right]
        pairs.append((left, right))
    keys = list(map(key, voted.headings))
    for column, heading in enumerate(map(key, scored.headings)):
        if heading and heading in keys and not scored.is_called(column, OPINIONS):
            pairs.append((column, keys.index(heading)))
    pairs = pairs or [(_name_column(scored), _name_column(voted))]
    return [column for column, _ in pairs], [column for _, column in pairs]


def _all_differ(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)


def _by_clip(sheet: Sheet, columns: Sequence[int], by_stem: bool) -> dict[Hashable, SheetRow]:
    rows: dict[Hashable, SheetRow] = {}
    for row in sheet.rows:
        if not any(row.cells[column] for column in columns):
            raise sheet.error("the clip has no name, by which to find it in the other table", row, columns[0])
        first = rows.setdefault(tuple(_join_key(row.cells[column], by_stem) for column in columns), row)
        if first is not row:
            raise sheet.error(f"{row.cells[columns[0]]!r} is on row {first.number} too: give each clip one row", row)
    return rows


def _join_key(label: str, by_stem: bool) -> float | str:
    """A stem has no folder or extension. A bit rate may be 2 in one table and 2,0 in the other."""
    text = _VIDEO_FILE.sub("", folded(label)) if by_stem else folded(label)
    return text if (number := read_number(text)) is None else number


def _name_column(sheet: Sheet) -> int:
    words = (column for column in sheet.columns if not sheet.is_numeric(column))
    found = sheet.find(*CLIP, *CONTENT)
    return next(words, 0) if found is None else found


def _captions(sheet: Sheet) -> list[str]:
    names = sheet.texts(_name_column(sheet))
    if _all_differ(names):
        return names
    return [f"{name} ({sheet.file.name}, row {row.number})" for name, row in zip(names, sheet.rows, strict=True)]


def _intervals(sheet: Sheet) -> Values:
    interval, deviation, count = sheet.find(*INTERVAL), sheet.find(*DEVIATION), sheet.find(*COUNT)
    if interval is not None:
        return _spreads(sheet, interval)
    if deviation is not None and count is not None:
        return np.asarray(Z_95 * _spreads(sheet, deviation) / np.sqrt(np.maximum(_values(sheet, count), 1)))
    sheet.notes.append("the outlier ratio needs each MOS's interval: a column 'ci95', or 'std' and 'votes'")
    return np.full(len(sheet.rows), np.nan)


def _spreads(sheet: Sheet, column: int) -> Values:
    values = _values(sheet, column)
    for row, value in zip(sheet.rows, values, strict=True):
        if value < 0:
            raise sheet.error(f"a spread cannot be below 0, and this is {value:g}", row, column)
    return values


def _ladders(scored: Sheet, voted: Sheet) -> list[list[int]]:
    """Each sequence's rows, in order of bit rate."""

    def first(*names: str) -> tuple[Sheet, int] | None:
        return next(((sheet, at) for sheet in (scored, voted) if (at := sheet.find(*names)) is not None), None)

    content, rate = first(*CONTENT) or first(*CLASS) or first(*CLIP), first(*RATE)
    if content is None or rate is None or not Sheet.is_numeric(*rate):
        needs = "each clip's source and bit rate: a column 'sequence', and numbers under 'bitrate'"
        scored.notes.append(f"k_B needs {needs}")
        return []
    ladders: dict[str, dict[float, int]] = {}
    for at, (name, level) in enumerate(zip(Sheet.names(*content), Sheet.numbers(*rate), strict=True)):
        if level is not None and ladders.setdefault(name, {}).setdefault(level, at) != at:
            rate[0].note(f"{name!r} has this bit rate twice, so there is no k_B", rate[0].rows[at])
            return []
    return [[ladder[level] for level in sorted(ladder)] for ladder in ladders.values()]
