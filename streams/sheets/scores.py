"""Metrics' scores beside viewers' MOS, from one table or from two."""

import os
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vqstream.operators.statistics.agreement import Panel
from vqstream.operators.statistics.fitting import Values
from vqstream.operators.statistics.opinions import Z_95
from vqstream.schemas.errors import InputError

from .headings import CLASS, CLIP, CONTENT, COUNT, DEVIATION, INTERVAL, LABELS, MOS, OPINIONS, RATE
from .numbers import read_number
from .sheet import Row, Sheet, key, read_sheet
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
    columns = [scored.need(name) for name in metrics] or _metric_columns(scored)
    values = {scored.headings[column]: _values(scored, column) for column in columns}
    panel = Panel(_values(voted, mos), _intervals(voted), _ladders(scored, voted))
    for sheet, column in (*((scored, each) for each in columns), (voted, mos)):
        if blank := [row for row, value in zip(sheet.rows, sheet.numbers(column), strict=True) if value is None]:
            sheet.note(sheet.remark(blank[0], f"a clip with no value here is left out ({len(blank)} in all)", column))
    return Study(_captions(voted), values, voted.headings[mos], panel, list(dict.fromkeys(scored.notes + voted.notes)))


def _values(sheet: Sheet, column: int) -> Values:
    return np.array(sheet.numbers(column), float)


def _metric_columns(sheet: Sheet) -> list[int]:
    unknown = [each for each in range(len(sheet.headings)) if not sheet.is_called(each, (*LABELS, *OPINIONS))]
    columns = [sheet.need(sheet.headings[each]) for each in unknown if sheet.is_numeric(each)]
    if not columns:
        raise sheet.fault(sheet.header, "no column holds a metric's scores")
    if len(columns) > MAX_METRICS:
        raise sheet.fault(sheet.header, f"there are more than {MAX_METRICS} metrics: choose some with --metric")
    return columns


def _column_for_each_model(sheet: Sheet) -> Sheet:
    """The `scores` table has a row for each model instead."""
    model, value = sheet.find("model"), sheet.find("value")
    if model is None or value is None:
        return sheet
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(key(name), name) for name in sheet.names(model)]
    models = list(dict.fromkeys(names))
    if len(models) > MAX_METRICS:
        raise sheet.fault(sheet.header, f"there are more than {MAX_METRICS} models", model)
    kept = [each for each in range(len(sheet.headings)) if sheet.is_called(each, (*CLIP, *CONTENT, *RATE, *OPINIONS))]
    kept = kept or [0]
    labels = [each for each in kept if not sheet.is_called(each, OPINIONS)]
    rows: dict[tuple[str, ...], Row] = {}
    for row, name, score in zip(sheet.rows, names, sheet.numbers(value), strict=True):
        blank = Row(row.number, [row.cells[each] for each in kept] + [""] * len(models))
        cells, at = rows.setdefault(tuple(row.cells[each] for each in labels), blank).cells, models.index(name)
        if cells[len(kept) + at]:
            raise sheet.fault(row, f"this clip has a score of {name!r} already: give one for each, such as its mean")
        cells[len(kept) + at] = "" if score is None else f"{score:.17e}"
    header = Row(sheet.header.number, [sheet.headings[each] for each in kept] + models)
    return replace(sheet, header=header, rows=list(rows.values()))


def _joined(scored: Sheet, voted: Sheet) -> tuple[Sheet, Sheet]:
    """Both, with a row for each clip that they share."""
    sheets = (scored, voted)
    pairs = _key_columns(scored, voted)
    failure, best = None, None
    for spelling in (_as_written, _without_folder_and_extension):
        try:
            ours, theirs = (_by_clip(sheet, columns, spelling) for sheet, columns in zip(sheets, pairs, strict=True))
        except InputError as error:
            failure = failure or error
            continue
        if best is None or len(ours.keys() & theirs.keys()) > len(best[0].keys() & best[1].keys()):
            best = ours, theirs
    if best is None:
        assert failure
        raise failure
    shared = dict.fromkeys(clip for clip in best[0] if clip in best[1])
    if not shared:
        examples = (f"{sheet.file} has {sheet.rows[0].cells[at[0]]!r}" for sheet, at in zip(sheets, pairs, strict=True))
        raise InputError(f"the tables name no clip alike: {', and '.join(examples)}")
    for sheet, rows in zip(sheets, best, strict=True):
        if alone := [row for clip, row in rows.items() if clip not in shared]:
            sheet.note(sheet.remark(alone[0], f"a clip that the other table lacks is left out ({len(alone)} in all)"))
    scored, voted = (
        replace(each, rows=[rows[clip] for clip in shared]) for each, rows in zip(sheets, best, strict=True)
    )
    return scored, voted


def _key_columns(scored: Sheet, voted: Sheet) -> tuple[list[int], list[int]]:
    """The clip's name if both tables have one and it is enough. Otherwise the labels that they share as well."""
    ours, theirs = (sheet.find(*CLIP) for sheet in (scored, voted))
    pairs = [] if ours is None or theirs is None else [(ours, theirs)]
    if not pairs or any(
        len(set(sheet.texts(at))) < len(sheet.rows) for sheet, at in zip((scored, voted), pairs[0], strict=True)
    ):
        keys = list(map(key, voted.headings))
        pairs += [
            (column, keys.index(key(heading)))
            for column, heading in enumerate(scored.headings)
            if key(heading) and key(heading) in keys and not scored.is_called(column, OPINIONS)
        ]
    pairs = pairs or [(_name_column(scored), _name_column(voted))]
    return [column for column, _ in pairs], [column for _, column in pairs]


def _by_clip(sheet: Sheet, columns: Sequence[int], spelling: Callable[[str], Hashable]) -> dict[Hashable, Row]:
    rows: dict[Hashable, Row] = {}
    for row in sheet.rows:
        if not any(row.cells[column] for column in columns):
            raise sheet.fault(row, "the clip has no name, by which to find it in the other table", columns[0])
        first = rows.setdefault(tuple(spelling(row.cells[column]) for column in columns), row)
        if first is not row:
            raise sheet.fault(row, f"{row.cells[columns[0]]!r} is on row {first.number} too: give each clip one row")
    return rows


def _as_written(label: str) -> Hashable:
    """A bit rate may be 2 in one table and 2,0 in the other."""
    numbers = (read_number(label, mark) for mark in ".,")
    return next((number for number in numbers if number is not None), folded(label))


def _without_folder_and_extension(label: str) -> Hashable:
    return _as_written(_VIDEO_FILE.sub("", folded(label)))


def _name_column(sheet: Sheet) -> int:
    words = (column for column in range(len(sheet.headings)) if not sheet.is_numeric(column))
    found = sheet.find(*CLIP, *CONTENT)
    return next(words, 0) if found is None else found


def _captions(sheet: Sheet) -> list[str]:
    names = sheet.texts(_name_column(sheet))
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({Path(sheet.file).name}, row {row.number})" for name, row in zip(names, sheet.rows, strict=True)]


def _intervals(sheet: Sheet) -> Values:
    interval, deviation, count = sheet.find(*INTERVAL), sheet.find(*DEVIATION), sheet.find(*COUNT)
    if interval is not None:
        return _spreads(sheet, interval)
    if deviation is not None and count is not None:
        return np.asarray(Z_95 * _spreads(sheet, deviation) / np.sqrt(np.maximum(_values(sheet, count), 1)))
    sheet.note("the outlier ratio needs each MOS's interval: a column 'ci95', or 'std' and 'votes'")
    return np.full(len(sheet.rows), np.nan)


def _spreads(sheet: Sheet, column: int) -> Values:
    values = _values(sheet, column)
    if np.any(values < 0):
        at = int(np.argmax(values < 0))
        raise sheet.fault(sheet.rows[at], f"a spread cannot be below 0, and this is {values[at]:g}", column)
    return values


def _ladders(*sheets: Sheet) -> list[list[int]]:
    def first(*names: str) -> tuple[Sheet, int] | None:
        return next(((sheet, column) for sheet in sheets if (column := sheet.find(*names)) is not None), None)

    content, rate = first(*CONTENT) or first(*CLASS) or first(*CLIP), first(*RATE)
    if content is None or rate is None or not Sheet.is_numeric(*rate):
        sheets[0].note("k_B needs each clip's source and bit rate: a column 'sequence', and numbers under 'bitrate'")
        return []
    ladders: dict[str, dict[float, int]] = {}
    for at, (name, level) in enumerate(zip(Sheet.names(*content), Sheet.numbers(*rate), strict=True)):
        if level is not None and ladders.setdefault(name, {}).setdefault(level, at) != at:
            sheet = rate[0]
            sheet.note(sheet.remark(sheet.rows[at], f"{name!r} has this bit rate twice, so there is no k_B"))
            return []
    return [[ladder[level] for level in sorted(ladder)] for ladder in ladders.values()]
